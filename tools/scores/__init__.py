"""The scoreboard: real recordings, and simulations whose noise floor is known."""
