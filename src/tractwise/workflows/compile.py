"""Compiling ahead, by doing the usual jobs on a small simulated head."""

from collections.abc import Callable
from contextvars import Context
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.messages import log, report_progress
from tractwise.bundles.dissection import Dissector, Recipe
from tractwise.core.exam import Exam
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.io.atomic.output import temporary_folder
from tractwise.io.images.load import load_image
from tractwise.io.images.mni152 import load_mni152_prior
from tractwise.io.save import save
from tractwise.io.tracts.atlases import load_atlas
from tractwise.io.tracts.load import load_tractogram
from tractwise.simulate.phantoms.from_bundles import phantom_from_bundles
from tractwise.simulate.schemes import gradient_scheme
from tractwise.workflows.run import run

_GRID = Grid((42, 50, 42), np.c_[4 * np.eye(4, 3), (-82, -116, -78, 1)])


def compile_kernels() -> None:
    """Compile what `run` needs on tensors, one shell and several, and what the viewer needs."""
    was_disabled, log.disabled = log.disabled, True  # what is found in a phantom is no news
    try:
        with temporary_folder() as folder:
            jobs = Context().run(_jobs, folder)
            for number, job in enumerate(jobs):
                report_progress("Compiling", (number + 1) / (len(jobs) + 1))
                Context().run(job)
    finally:
        log.disabled = was_disabled


def _jobs(folder: Path) -> list[Callable[[], Any]]:
    atlas, table = load_atlas(), gradient_scheme(30, b=(1000, 2500), b0_volumes=2)
    head = phantom_from_bundles(atlas.bundles, gradients=table, grid=_GRID, snr=40)
    encoded = {"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.05}
    shell = replace(head.scan.take(table.bvals < 1500), metadata=encoded)
    reverse = replace(shell.take(0), metadata=encoded | {"PhaseEncodingDirection": "j-"})
    gray = load_mni152_prior("gm")
    sides = 1 + (np.arange(gray.shape[0]) > gray.shape[0] / 2)[:, None, None]
    save(Image((gray.data > 0.5) * sides, gray.affine), labels := folder / "labels.nii")
    small: dict[str, Any] = {"bundles": atlas.only("uncinate_left"), "count": 2000, "force": True}
    by_shells: dict[str, Any] = {"full": True, "parcellation": labels, "report": False, **small}
    unprepared = "denoise", "degibbs", "motion", "eddy", "debias"
    out = folder / "out"

    def view() -> None:
        dissector = Dissector(load_tractogram(out / "tracts.tck"))
        dissector.prepare()
        dissector.summary(Recipe(), load_image(out / "fa.nii.gz"))

    return [
        lambda: run(shell, out, **small),
        lambda: run(Exam(shell, reverse, None, head.t1, [], False), out, full=True, **small),
        lambda: run(shell, out, skip=unprepared, **by_shells),
        lambda: run(head.scan, out, skip=unprepared, **by_shells),
        view,
    ]
