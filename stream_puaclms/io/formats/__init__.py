"""Recordings: a module for each file format."""
