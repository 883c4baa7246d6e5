"""Choosing settings for a recording, from a least-squares fit and the theory."""
