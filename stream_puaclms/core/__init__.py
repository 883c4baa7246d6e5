"""The recursion. Arrays in, arrays out."""
