"""Small things that every part of the canceller uses."""
