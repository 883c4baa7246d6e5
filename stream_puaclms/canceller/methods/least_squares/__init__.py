"""PU-ACLMS at every sample, and beside it a least-squares solver."""
