"""Union-find: each member has a parent, and a set's root is its own parent."""

from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array


@inline
def find_root(parents: Array, member: int) -> int:
    """Return a member's root, with path halving."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inline
def point_to_roots(parents: Array) -> None:
    """Make each member's parent its root."""
    for n in range(len(parents)):
        parents[n] = find_root(parents, n)
