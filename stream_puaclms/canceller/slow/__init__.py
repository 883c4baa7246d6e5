"""The work between frames: estimators propose, the trial decides, and the scheduler keeps time."""
