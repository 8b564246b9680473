"""A stopping criterion says at each point: go on, accept the streamline as it is, or reject it."""

from typing import Any

from tractwise._runtime.jit import Generic
from tractwise._runtime.types import Vector

# The reasons of accepted ends. The per-streamline data ``stop`` holds these numbers, so they are
# fixed: add to the end.
STOPS = ("anisotropy", "angle", "mask", "length", "trapped")
ANISOTROPY, ANGLE, MASK, LENGTH, TRAPPED = range(len(STOPS))
GO_ON, REJECT = -1, -2


def stop(criterion: Any, point: Vector, strength: float) -> int:
    """Return `GO_ON`, `REJECT` or the reason to end here; `strength` is what `steer` gave.

    A streamline starts only at a seed where it may go on.
    """
    raise NotImplementedError("This runs only within a kernel.")


STOP = Generic(stop)
