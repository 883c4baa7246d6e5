"""Saving, loading and migration."""
