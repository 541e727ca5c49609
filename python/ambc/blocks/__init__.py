"""GNU Radio blocks. They move buffers, tags and messages, and hold no mathematics."""
