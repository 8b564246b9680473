"""Groups that grow by joining: each member names a parent, and a group's root names itself."""

from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array


@inline
def find_root(parents: Array, at: int) -> int:
    """Return a member's root, and shorten the way to it."""
    while parents[at] != at:
        parents[at] = parents[parents[at]]
        at = parents[at]
    return at


@inline
def point_to_roots(parents: Array) -> None:
    """Make each member's parent its root."""
    for n in range(len(parents)):
        parents[n] = find_root(parents, n)
