"""The ways to filter and adapt. `interface.py` says what a method provides."""
