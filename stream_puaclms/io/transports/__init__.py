"""Live streams: a module for each way that samples travel."""
