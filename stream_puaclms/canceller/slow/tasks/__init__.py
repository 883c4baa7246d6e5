"""For each estimator: when it is worth running, what it is shown, and what it remembers."""

from ...._settings import Resolved
from ..adoption import Adoption
from ..excerpt import Problem
from ..view import View
from .base import Task
from .basis import Basis
from .chirp import Chirp
from .coverage import Coverage
from .neighbour import Neighbour
from .offsets import Offsets
from .other_paths import OtherPaths
from .placement import Placement
from .search import Review, Search
from .solver import Solver


def tasks_for(view: View, problem: Problem, settings: Resolved, adoption: Adoption) -> list[Task]:
    """When several are due at once, they run in this order."""
    kinds = (
        Neighbour,
        Search,
        Review,
        Chirp,
        Coverage,
        Placement,
        OtherPaths,
        Offsets,
        Basis,
        Solver,
    )
    tasks = (kind(view, problem, settings, adoption) for kind in kinds)
    return [task for task in tasks if task.applies]
