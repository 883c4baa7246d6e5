"""What keeps the recursion working unattended."""
