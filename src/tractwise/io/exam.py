"""Choosing, among the series of an exam, those that a diffusion analysis needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import collect_findings
from tractwise._runtime.types import AnyPath
from tractwise.core.exam import Exam
from tractwise.core.field_map import FieldMap
from tractwise.core.grid import reorder
from tractwise.core.scan import phase_encoding_scheme
from tractwise.io._series import Series, opened_exam
from tractwise.io.files import existing
from tractwise.io.images.field_maps import load_fieldmap
from tractwise.io.images.load import load_image
from tractwise.io.images.reversed_b0 import load_reversed
from tractwise.io.images.scans import load_scan

_SAME_ECHO = 1e-3  # s
_LEFT = {
    "diffusion": "another diffusion series is chosen",
    "b0": "it is not needed, or not of the opposite phase encoding",
    "field map": "a reversed b0 or another field map is used",
    "part of a field map": "it belongs to a field map that is not used",
    "T1": "another T1 is used",
    "derived": "the scanner derived it",
    "other": "it is of no use here",
}


@collect_findings()
def load_exam(
    path: AnyPath,
    *,
    series: str | int | None = None,
    reverse: str | int | None = None,
    fieldmap: str | int | None = None,
    anatomy: str | int | None = None,
) -> Exam:
    """Find the diffusion series of an exam, a reversed b0 or a field map, and a T1.

    Diffusion series are joined if they share their voxels, echo time and phase-encoding axis.
    Where the choice is open, the error asks and lists the series.

    Parameters
    ----------
    path : path
        A DICOM folder, an archive, a BIDS session, or a folder of NIfTI images with sidecars.
    series : str or int, optional
        The diffusion series, by number, description or file name; several are parted by commas.
    reverse, fieldmap, anatomy : str or int, optional
        The series to take for each, named in the same way.

    Returns
    -------
    Exam
    """
    source = existing(path)
    with opened_exam(source) as found:
        pick = _Picker(source, found)
        runs = pick.named(series) if series is not None else pick.joinable()
        scan = load_scan(*(run.checked() for run in runs))
        scan = replace(scan, name=f"{source} ({', '.join(run.name for run in runs)})")
        is_pair = phase_encoding_scheme(scan) is not None
        uses = dict.fromkeys(runs, "is fitted")
        if is_pair:
            uses = dict.fromkeys(runs, "is fitted, together with the opposite phase encoding")

        opposite = [one for one in found if one not in runs and _is_reverse_of(one, runs[0])]
        reversed_b0 = pick.one(reverse, [] if is_pair or fieldmap else opposite, "reverse", runs)
        maps = [] if is_pair or reversed_b0 else pick.of_role("field map")
        field = pick.one(fieldmap, maps, "fieldmap", runs)
        t1 = pick.one(anatomy, pick.of_role("T1")[-1:], "anatomy", runs)
        magnitude = field and _magnitude_of(field, found)
        for one, use in (
            (reversed_b0, "gives the reversed b0"),
            (field, "is the field map"),
            (magnitude, "is the field map's magnitude"),
            (t1, "is the T1"),
        ):
            uses |= {one: use} if one else {}
        return Exam(
            scan,
            _loaded(reversed_b0, load_reversed),
            _loaded(field, partial(load_fieldmap, magnitude=magnitude.file if magnitude else None)),
            _loaded(t1, load_image),
            [f"Series {one} {uses.get(one, f'is left: {_LEFT[one.role]}')}." for one in found],
        )


def list_series(path: AnyPath) -> list[dict[str, Any]]:
    """Describe each series of an exam."""
    with opened_exam(existing(path)) as found:
        return [series.facts() for series in found]


class _Picker:
    """Finds series by their role or name, and asks where there is a choice."""

    def __init__(self, source: Path, found: Sequence[Series]) -> None:
        self.source, self.found = source, found

    def of_role(self, role: str) -> list[Series]:
        return [series for series in self.found if series.role == role]

    def named(self, names: str | int) -> list[Series]:
        chosen = []
        for name in str(names).lower().split(","):
            matches = [one for one in self.found if one.name.lower() == name.strip()] or [
                one
                for one in self.found
                if name.strip()
                in (
                    str(one.metadata.get(key)).lower()
                    for key in ("SeriesNumber", "SeriesDescription")
                )
            ]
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
        if not all(_can_join(run, runs[0]) for run in runs):
            raise self._question(
                "holds diffusion series that differ in their voxels, echo time or phase-encoding "
                "axis. Which are meant? Name them with `series`, parted by commas.",
                runs,
            )
        # The direction with the most volumes comes first, since the head is kept as it lay there.
        return sorted(runs, key=lambda run: -len(run.bvals))

    def one(
        self, name: str | int | None, candidates: list[Series], keyword: str, runs: list[Series]
    ) -> Series | None:
        """Return the series that is named, or the only candidate that is meant for the runs."""
        if name is not None:
            return self.named(name)[0]
        candidates = [one for one in candidates if _is_intended(one, runs) is not False]
        candidates = [one for one in candidates if _is_intended(one, runs)] or candidates
        if len(candidates) > 1:
            raise self._question(
                f"holds several series that could be `{keyword}`. Which is meant?", candidates
            )
        return candidates[0] if candidates else None

    def _question(self, text: str, choices: Sequence[Series]) -> FileError:
        lines = "".join(f"\n  {one}: {one.role}" for one in choices[:40])
        return FileError(f"{self.source} {text}{lines}")


def _can_join(run: Series, first: Series) -> bool:
    grid = reorder(np.broadcast_to(False, run.grid.shape), run.grid, first.grid)[1]
    times = [one.metadata.get("EchoTime") for one in (run, first)]
    if all(isinstance(time, float) for time in times) and np.ptp(np.array(times)) > _SAME_ECHO:
        return False
    if run is first or run.direction is None or first.direction is None:
        # Of two runs that do not both say, one may be the other's opposite.
        return run is first
    return grid.matches(first.grid) and abs(run.direction @ first.direction) > 0.9


def _is_reverse_of(series: Series, run: Series) -> bool:
    if series.role not in ("b0", "diffusion") or series.direction is None or run.direction is None:
        return False
    return bool(series.direction @ run.direction < -0.9)


def _is_intended(series: Series, runs: Sequence[Series]) -> bool | None:
    """Tell whether its sidecar means it for these runs; None if that does not say."""

    def texts(one: Series, key: str) -> set[str]:
        return {Path(str(text)).name for text in np.ravel(one.metadata.get(key) or [])}

    meant = texts(series, "IntendedFor") | texts(series, "B0FieldIdentifier")
    if not meant:
        return None
    return any(meant & {run.file.name, *texts(run, "B0FieldSource")} for run in runs)


def _magnitude_of(field: Series, found: Sequence[Series]) -> Series | None:
    """Return the nearest magnitude on its voxels; in DICOM, that is a series of its own."""
    fitting = [
        one
        for one in found
        if one.role == "part of a field map"
        and "ph" not in one.name.rpartition("_")[2]
        and one.grid.matches(field.grid)
    ]
    return min(
        fitting, key=lambda one: abs(found.index(one) - found.index(field) + 2), default=None
    )


def _loaded(series: Series | None, load: Callable[[Path], Any]) -> Any:
    """Name it after the series, since its file may be temporary."""
    if series is None:
        return None
    content, name = load(series.checked()), f"series {series.name}"
    if isinstance(content, FieldMap):
        return replace(content, hz=replace(content.hz, name=name))
    return replace(content, name=name)
