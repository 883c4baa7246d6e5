"""Calls that may never return, such as to a frozen device or a dead peer."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")

_WAITING_CALLS = 16


def _call(function: Callable[[], Result], future: "Future[Result]") -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)


def in_background(function: Callable[[], Result]) -> "Future[Result]":
    """Like an executor's submit, but the program can exit while the call hangs."""
    future: Future[Result] = Future()
    threading.Thread(target=_call, args=(function, future), daemon=True).start()
    return future


class Worker:
    """Like `in_background`, but all calls are made in turn on one thread, which never ends."""

    def __init__(self) -> None:
        self._calls: queue.Queue[tuple[Callable[[], Any], Future]] = queue.Queue(_WAITING_CALLS)
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, function: Callable[[], Result]) -> "Future[Result]":
        """Behind a call that hangs, the future is never done."""
        future: Future[Result] = Future()
        with suppress(queue.Full):
            self._calls.put_nowait((function, future))
        return future

    def _work(self) -> None:
        while True:
            _call(*self._calls.get())


def finishes(future: Future, seconds: float) -> bool:
    try:
        future.exception(seconds)
    except TimeoutError:
        return False
    return True
