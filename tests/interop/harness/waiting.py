"""Bounded waits."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Seconds. Only a failing test waits this long.
PATIENCE = 60.0


def until(probe: Callable[[], T | None], what: str, seconds: float = PATIENCE) -> T:
    """Polls for a state that announces itself in no other way, and returns the first true value."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.02)
    return found
