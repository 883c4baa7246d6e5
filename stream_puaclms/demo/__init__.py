"""Simulated radios and rooms, to show the filter at work."""
