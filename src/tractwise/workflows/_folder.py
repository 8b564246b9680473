"""An output folder that appears whole, with its provenance."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import Findings, collect_findings, notice
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import AnyPath
from tractwise.io.atomic.output import check_free, stages, writing
from tractwise.io.provenance import PROVENANCE, note_outputs, provenance, recording
from tractwise.io.save import spare_inputs, write
from tractwise.io.text import read_json, write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image as Picture


@dataclass
class Folder:
    """A job's staging folder, with the findings, parameters and papers for its provenance."""

    stage: Path
    findings: Findings
    parameters: dict[str, Any] = field(default_factory=dict)
    papers: list[str] = field(default_factory=list)
    vector_formats: Sequence[str] = (".pdf", ".svg")

    def write(self, contents: Mapping[str, Any]) -> None:
        """Write objects, or plain text, under their file names, in parallel."""

        def write_one(name: str) -> None:
            if isinstance(contents[name], str):
                (self.stage / name).write_text(contents[name], encoding="utf-8", errors="replace")
            else:
                write(contents[name], self.stage / name)

        run_all(write_one, list(contents))

    def plot(self, name: str, figure: "Figure") -> "Picture":
        """Write a plot as `name`, a PNG, and return that. PDF and SVG go beside it."""
        from tractwise.figures.plots import to_picture

        picture = to_picture(figure)
        write(picture, self.stage / name)
        figure.set_layout_engine("none")  # it is laid out now, which takes half the time
        for ending in self.vector_formats:
            write(figure, (self.stage / name).with_suffix(ending))
        return picture


@contextmanager
def output_folder(
    path: AnyPath,
    names: Iterable[str],
    function: str,
    force: bool,
    stale: Collection[str] = (),
    editable: Collection[str] = (),
) -> Iterator[Folder]:
    """Check that `names` can be written, then give a folder to fill.

    Files of an earlier run of `function` that match a pattern of `stale` are removed, or they would
    pass for results. Those that are `editable` may also be inputs, since the job writes out
    again what they say.
    """
    target = Path(path)
    files = [target / name for name in (*names, PROVENANCE)]
    check_free(files, force)
    with (
        recording() as job,
        collect_findings() as findings,
        stages([target], force) as (stage,),
        writing(target),
    ):
        passed_on = {name for name in _earlier_outputs(target) if name in editable}
        note_outputs(file for file in files if file.name not in passed_on)
        job.sum_inputs_meanwhile()
        folder = Folder(stage.path, findings)
        yield folder
        record = provenance(job, function, folder.parameters, folder.papers, stage.path)
        leftover = [name for name in _earlier_outputs(target) if name not in record["outputs"]]
        # A record that names no function may be another command's, unless the pattern is narrow.
        if _earlier(target).get("function", None if "*" in stale else function) == function:
            stage.stale += [name for name in leftover if any(fnmatch(name, own) for own in stale)]
        if kept := [name for name in leftover if name not in stage.stale]:
            notice(
                "Output",
                f"{target} still holds {', '.join(kept)} from an earlier run, unlike this one.",
            )
        verdict = {
            "notices": findings.notices,
            "verdict": findings.verdict,
            "findings": findings.to_dicts(),
        }
        write_json(stage.path / PROVENANCE, {**record, "function": function, **verdict})
        spare_inputs(stage, passed_on)


def _earlier(target: Path) -> dict[str, Any]:
    with suppress(FileError, TypeError):
        # In a context of its own, so that it does not count as an input.
        return dict(Context().run(read_json, target / PROVENANCE))
    return {}


def _earlier_outputs(target: Path) -> list[str]:
    with suppress(OSError, TypeError):
        earlier = _earlier(target).get("outputs", [])
        return [file.name for file in sorted(target.iterdir()) if file.name in earlier]
    return []
