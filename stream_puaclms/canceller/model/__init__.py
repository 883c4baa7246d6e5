"""What the weights multiply: the reference, its conjugate and its distortion."""
