"""Keeps a few tasks in flight, and gives their results in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from itertools import islice

from smc.execution.runner import Poll, T

_POLL_SECONDS = 0.05


def in_order(
    submitted: Iterator[Future[T]], slots: Callable[[], int], poll: Poll
) -> Generator[T, None, None]:
    """Reading `submitted` starts a task. Two for each slot keep it busy while results are read."""
    running: deque[Future[T]] = deque()
    try:
        while True:
            running.extend(islice(submitted, max(0, 2 * slots() - len(running))))
            if not running:
                return
            poll()
            while not wait([running[0]], _POLL_SECONDS).done:
                poll()
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
