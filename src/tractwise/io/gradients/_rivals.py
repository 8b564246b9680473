"""How far apart two gradient tables of one scan are, and telling the user of it."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.findings import caution, notice
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.io.images.volume import RawTable

_SAME_DEGREES = 1.0  # above what rounding to two decimals does


class Difference(NamedTuple):
    """The greatest differences between two tables: in degrees, and in s/mm² beyond rounding."""

    degrees: float
    b: float

    @property
    def is_negligible(self) -> bool:
        """Whether they are one table, stored twice."""
        return self.degrees <= _SAME_DEGREES and not self.b


def difference(first: RawTable, second: RawTable) -> Difference:
    """Compare tables of one length. A direction equals its opposite, and a norm may scale b."""
    with np.errstate(all="ignore"):
        norms = [np.linalg.norm(table.vectors, axis=1) for table in (first, second)]
        cosines = np.abs(np.vecdot(first.vectors, second.vectors)) / (norms[0] * norms[1])
        weighted = np.minimum(first.bvals, second.bvals) > B0_THRESHOLD
        cosine = cosines[weighted & np.isfinite(cosines)].min(initial=1)
        is_same_b = np.isclose(first.bvals, second.bvals, 0.02, 10)
        is_same_b |= np.isclose(first.bvals * norms[0] ** 2, second.bvals * norms[1] ** 2, 0.02, 10)
        gaps = np.abs(first.bvals - second.bvals)[~is_same_b]
    return Difference(float(np.degrees(np.arccos(cosine))), float(gaps.max(initial=0)))


def mention(taken: RawTable, rival: RawTable, reason: str | None) -> None:
    """Say how a table that is not used differs. Without a `reason` for the choice, warn."""
    apart = difference(taken, rival)
    if apart.is_negligible:
        return
    gaps = []
    if apart.degrees > _SAME_DEGREES:
        gaps.append(f"{apart.degrees:.0f} degrees")
    if apart.b:
        gaps.append(f"{apart.b:.0f} s/mm² in b")
    text = f"{taken.source} and {rival.source} differ by up to {' and '.join(gaps)}."
    if reason:
        notice("Gradient table", f"{text} The first is taken: {reason}.")
    else:
        caution(
            "Gradient table",
            f"{text} The first is taken, but may be the wrong one. Remove the wrong table, or name "
            "the right one with `bvec` or `grad`.",
        )
