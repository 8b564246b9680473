"""Choosing among the series of an exam, and asking where the choice is open."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.core.grid import reorder
from tractwise.io._series import Series
from tractwise.io.bids.layout import name_parts

_SAME_ECHO = 1e-3  # s
_LEFT = {
    "diffusion": "another diffusion series is chosen",
    "b0": "it is not needed, or not of the opposite phase encoding",
    "field map": "it is not needed, or is meant for another scan",
    "part of a field map": "it is not needed",
    "T1": "another T1 is used",
    "derived": "the scanner derived it",
    "other": "it is of no use here",
}


class Choice(NamedTuple):
    """The series to fit, and those that serve them."""

    runs: Sequence[Series]
    reverse: Series | None = None
    fieldmap: Series | None = None
    magnitude: Series | None = None
    anatomy: Series | None = None

    def sentence(self, series: Series) -> str:
        """Say what a series is used for, or why it is left."""
        together = ", together with the opposite phase encoding" if is_pair(self.runs) else ""
        uses: dict[Series | None, str] = {
            **dict.fromkeys(self.runs, f"is fitted{together}"),
            self.reverse: "gives the reversed b0",
            self.fieldmap: "is the field map",
            self.magnitude: "belongs to the field map",
            self.anatomy: "is the T1",
        }
        reason = _LEFT[series.role]
        if series.role == "b0" and (series.direction is None or self.runs[0].direction is None):
            reason = "its direction is not recorded; if it is the reversed b0, name it as such"
        return f"Series {series} {uses.get(series) or f'is left: {reason}'}."


def choose(
    source: Path,
    found: Sequence[Series],
    series: str | int | list[Series] | None = None,
    *,
    reverse: str | int | None = None,
    fieldmap: str | int | None = None,
    anatomy: str | int | None = None,
) -> Choice:
    """Take the series that are named, and find the others."""
    pick = _Picker(source, found)
    runs = pick.named(series) if isinstance(series, str | int) else series or pick.joinable()
    b0, field, t1 = (
        None if name is None else pick.named(name)[0] for name in (reverse, fieldmap, anatomy)
    )
    if not (b0 or field or is_pair(runs)):
        b0 = pick.best([one for one in found if is_reverse_of(one, runs[0])], runs, "reverse")
        field = None if b0 else pick.best(pick.of_role("field map"), runs, "fieldmap")
    t1 = t1 or next(reversed(pick.of_role("T1")), None)
    return Choice(runs, b0, field, field and _magnitude_of(field, found), t1)


def can_join(run: Series, first: Series) -> bool:
    """Tell whether two runs share their voxels, echo time and phase-encoding axis."""
    grid = reorder(np.broadcast_to(False, run.grid.shape), run.grid, first.grid)[1]
    times = [one.metadata.get("EchoTime") for one in (run, first)]
    if all(isinstance(time, float) for time in times) and np.ptp(np.array(times)) > _SAME_ECHO:
        return False
    if run is first or run.direction is None or first.direction is None:
        # Of two runs that do not both say, one may be the other's opposite.
        return run is first
    return grid.matches(first.grid) and abs(run.direction @ first.direction) > 0.9


def is_reverse_of(series: Series, run: Series) -> bool:
    """Tell whether a series has a b0 of the opposite phase encoding."""
    if series.role not in ("b0", "diffusion") or series.direction is None or run.direction is None:
        return False
    has_b0 = not series.bvals.size or series.bvals.min() <= B0_THRESHOLD
    return bool(has_b0 and series.direction @ run.direction < -0.9)


def is_pair(runs: Sequence[Series]) -> bool:
    """Tell whether runs have both directions themselves."""
    return any(is_reverse_of(run, runs[0]) for run in runs)


def is_intended(series: Series, runs: Sequence[Series]) -> bool | None:
    """Tell whether its sidecar means it for these runs; None if that does not say."""

    def texts(one: Series, key: str) -> set[str]:
        return {Path(str(text)).name for text in np.ravel(one.metadata.get(key) or [])}

    meant = texts(series, "IntendedFor") | texts(series, "B0FieldIdentifier")
    if not meant:
        return None
    return any(
        meant & {run.file.name, *texts(run, "B0FieldSource"), *texts(run, "B0FieldIdentifier")}
        for run in runs
    )


def is_named_alike(series: Series, run: Series) -> bool:
    """Tell whether two BIDS names differ in nothing but the direction and the suffix."""
    own, other = ({**name_parts(one.file)[1], "dir": "", "part": ""} for one in (series, run))
    return "sub" in own and own == other


class _Picker:
    """Finds series by their role or name."""

    def __init__(self, source: Path, found: Sequence[Series]) -> None:
        self.source, self.found = source, found

    def of_role(self, role: str) -> list[Series]:
        return [series for series in self.found if series.role == role]

    def named(self, names: str | int) -> list[Series]:
        chosen = []
        for name in map(str.strip, str(names).lower().split(",")):
            matches = [one for one in self.found if one.name.lower() == name]
            matches = matches or [one for one in self.found if name in _other_names(one)]
            if len(matches) > 1:  # a field map's echoes share a number
                matches = [one for one in matches if one.role != "part of a field map"]
            if len(matches) != 1:
                raise self._question(
                    f"has no one series {name!r}. Which is meant?", matches or self.found
                )
            chosen += matches
        return chosen

    def joinable(self) -> list[Series]:
        """Return all diffusion series, if they can be one scan."""
        runs = self.of_role("diffusion")
        if not runs:
            raise self._question("holds no diffusion series with a gradient table.", self.found)
        if not all(can_join(run, runs[0]) for run in runs):
            raise self._question(
                "holds diffusion series that differ in their voxels, echo time or phase-encoding "
                "axis. Which are meant? Name them with `series`, parted by commas.",
                runs,
            )
        # The direction with the most volumes comes first, since the head is kept as it lay there.
        return sorted(runs, key=lambda run: -len(run.bvals))

    def best(self, candidates: list[Series], runs: Sequence[Series], keyword: str) -> Series | None:
        """Return the candidate that suits the runs best. Of several meant for them, any will do."""
        candidates = [one for one in candidates if is_intended(one, runs) is not False]
        preferences: list[Callable[[Series], object]] = [
            lambda one: is_intended(one, runs),
            lambda one: is_named_alike(one, runs[0]),
            lambda one: "sbref" not in str(one).lower(),  # whose contrast is not quite the b0's
        ]
        for is_preferred in preferences:
            candidates = list(filter(is_preferred, candidates)) or candidates
        if len(candidates) > 1 and not is_intended(candidates[0], runs):
            raise self._question(
                f"holds several series that could be `{keyword}`. Which is meant? In BIDS, "
                "IntendedFor or B0FieldSource can say so.",
                candidates,
            )
        return candidates[0] if candidates else None

    def _question(self, text: str, choices: Sequence[Series]) -> FileError:
        lines = "".join(f"\n  {one}: {one.role}" for one in choices[:40])
        return FileError(f"{self.source} {text}{lines}")


def _other_names(series: Series) -> list[str]:
    names = (series.metadata.get(key) for key in ("SeriesNumber", "SeriesDescription"))
    return [series.file.name.lower(), *(str(name).lower() for name in names if name is not None)]


def _magnitude_of(field: Series, found: Sequence[Series]) -> Series | None:
    """Return the magnitude of its name in BIDS, or else the nearest before it on its voxels."""
    fitting = [
        one
        for one in found
        if one.role == "part of a field map"
        and "ph" not in one.name.rpartition("_")[2]
        and one.grid.matches(field.grid)
    ]
    if "sub" in name_parts(field.file)[1]:
        return next((one for one in fitting if is_named_alike(one, field)), None)
    return min(
        fitting, key=lambda one: abs(found.index(one) - found.index(field) + 2), default=None
    )
