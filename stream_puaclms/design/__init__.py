"""Choosing settings for a recording, by trials and from the theory, and what limits them."""
