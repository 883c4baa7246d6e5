"""Keeping numpy's linear algebra on one thread while the canceller uses it.

Threads gain nothing on arrays this small, stall when the other cores are busy, and go on spinning
for a tenth of a second after each call.
"""

import threading
from functools import cached_property
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """The limit is the whole process's, so the first canceller in sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                # As a context, the limit is also given up for other threads to set.
                self._limit = self._libraries.limit(limits=1).__enter__()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.__exit__(None, None, None)


one_thread = _OneThread()
