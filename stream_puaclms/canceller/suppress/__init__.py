"""The optional last stage: what the linear filter leaves of an acoustic echo is attenuated."""
