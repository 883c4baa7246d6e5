"""A simulated radio, to show the filter at work."""
