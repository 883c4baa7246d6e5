"""Bringing the reference into step with the desired signal."""
