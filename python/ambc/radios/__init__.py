"""Where samples come from and go to: recordings, pipes, ZMQ, and radios through gr-uhd and gr-soapy."""
