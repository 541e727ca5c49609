"""Live samples: ZMQ, and radios through gr-uhd and gr-soapy."""
