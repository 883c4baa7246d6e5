"""Pure functions of an excerpt of the input, which propose hypotheses."""
