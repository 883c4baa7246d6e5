"""What limits the depth, from the input that a canceller still holds.

Each cause has a model. It is fitted to some samples and judged on others, and the cause is named
only if its model leaves clearly less error there. `run` ends with this, so it is NumPy alone.
"""

from .evidence import cause, examine
from .wording import FINDINGS, hint

__all__ = ["FINDINGS", "cause", "examine", "hint"]
