"""The `run` pipeline for every scan of a BIDS dataset."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tractwise._runtime.errors import OptionError, check_choice, check_count
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.messages import log, report_progress
from tractwise._runtime.public import options_of
from tractwise._runtime.types import AnyPath
from tractwise.core.tissues import FROM_FIT
from tractwise.io.atomic.output import check_free, staged
from tractwise.io.bids.derivatives import DESCRIPTION, IGNORED, description
from tractwise.io.bids.scans import dataset_scans
from tractwise.io.provenance import PROVENANCE, check_provenance, checksum
from tractwise.io.text import write_json
from tractwise.io.tracts.atlases import HCP1065, is_published
from tractwise.workflows.cohort._dask import on_dask
from tractwise.workflows.cohort._local import on_this_machine
from tractwise.workflows.cohort._responses import estimate_shared, may_share
from tractwise.workflows.cohort._scan import Recipe, Task, is_corrected
from tractwise.workflows.cohort._tables import write_tables
from tractwise.workflows.run import check_run_options

_SUBJECT_SPECIFIC = ("mask", "seeds", "target", "guide", "bundles", "report")


@dataclass(frozen=True, eq=False)
class CohortResult:
    """What became of each scan, by its name.

    Attributes
    ----------
    processed, skipped : list of str
        Those done now, and those that were done already.
    failed : dict of str to str
        Each with its cause.
    quality : DataFrame or None
        All scans, the worst first; None at the level ``"participant"``.
    """

    processed: list[str]
    skipped: list[str]
    failed: dict[str, str]
    quality: pd.DataFrame | None


@options_of("workflows.run:run", without=_SUBJECT_SPECIFIC)
def cohort(
    bids: AnyPath,
    output: AnyPath,
    *,
    level: str | None = None,
    participant_label: Sequence[str] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    atlas: AnyPath | None = None,
    atlas_reference: AnyPath | None = None,
    only: Sequence[str] = (),
    force: bool = False,
    **options: Any,
) -> CohortResult:
    """Do `run` with named bundles for every subject, session and run, as BIDS derivatives.

    A scan that fails does not stop the others. One that is done, with the same inputs, options
    and version, is skipped; the others are done again.

    Parameters
    ----------
    bids, output : path
        The roots of the dataset and of the results. Workers must see both under these paths.
    level : {"participant", "group"}, optional
        Only process the scans; or only write ``profiles.csv``, ``bundles.csv``, ``quality.csv``
        and ``quality.html`` from those that are done. By default, both.
    participant_label : sequence of str, optional
        The subjects to process, or at the level ``"group"`` to gather; with or without ``sub-``.
    scheduler : str, optional
        The address of a Dask scheduler, which needs the extra ``cohort``. By default the scans
        are done by processes on this machine.
    workers : int, optional
        How many scans this machine does at once; by default one per thread, if memory allows.
    atlas, atlas_reference : path, optional
        As for `load_atlas`.
    only : sequence of str, optional
        Patterns of the bundles to look for.
    force : bool, optional
        Also reprocess the scans that are up to date.
    **options
        Those of `run`, but for regions. With `correct` or `full`, each scan's reversed b0 or field
        map is found as by `load_exam`, and two runs of opposite direction become one scan. The
        scans of ``"msmt"`` share their responses, which are kept in ``responses/``, and are
        normalized.

    Returns
    -------
    CohortResult
    """
    if level is not None:
        check_choice("level", level, ("participant", "group"))
    if workers is not None:
        check_count("workers", workers)
        if scheduler:
            raise OptionError("Give `workers` or `scheduler`: a scheduler has its own workers.")
    root, target = Path(bids).absolute(), Path(output).absolute()
    labels = [participant_label] if isinstance(participant_label, str) else participant_label
    pairs = is_corrected(options) and "distortion" not in options.get("skip", ())
    tasks = _tasks(root, labels, target, None if level == "group" else pairs)
    recipe = _recipe(options, atlas, atlas_reference, only)
    described = description(root, target, force)
    check_free([target / DESCRIPTION], force=True)
    for task in [] if force else tasks:
        check_provenance(task.file(PROVENANCE))
    done = (
        []
        if force and level != "group"
        else [task for task in tasks if task.record(None if level == "group" else recipe)]
    )
    if level == "group" and not done:
        raise OptionError(f"{output} holds no finished scan. Run the level participant first.")
    with staged(target, force=True) as stage:
        write_json(stage / DESCRIPTION, described)
        (stage / ".bidsignore").write_text(IGNORED)
    for task in done:  # a worker may have been killed just after its results moved in
        task.tidy()
    skipped = [task.scan.name for task in done]
    result = CohortResult([], skipped, {}, None)
    if level != "group" and (waiting := sorted(set(tasks) - set(done), key=lambda t: t.scan.files)):
        if (again := sum(task.file("provenance.json").exists() for task in waiting)) and not force:
            notice(
                "Cohort",
                f"Doing {again} again, since their inputs, options or results have changed.",
            )
        if may_share(recipe.options):
            estimate_shared(
                [task.scan for task in _tasks(root, (), target, pairs)], recipe.options, target
            )
        work = partial(Task.do, recipe=recipe, not_before=time.time() * force)
        with closing(
            on_dask(waiting, work, scheduler)
            if scheduler
            else on_this_machine(waiting, work, workers)
        ) as ends:
            for n, (task, problem) in enumerate(ends, 1):
                if problem:
                    result.failed[task.scan.name] = problem
                    caution("Cohort", f"{task.scan.name} failed: {problem}")
                else:
                    result.processed.append(task.scan.name)
                    log.info("%s is done (%d of %d).", task.scan.name, n, len(waiting))
                report_progress("Scans", n / len(waiting))
    if level == "participant":
        return result
    if level is None and labels:  # the tables keep the rows of the other subjects
        tasks = _tasks(root, (), target, pairs)
    quality = write_tables(tasks, target, result.failed)
    if level == "group":
        undone = quality[quality["report"] == ""]
        result.failed.update(
            zip(undone["scan"], undone["reason"].replace("", "not done"), strict=True)
        )
    return replace(result, quality=quality)


def _tasks(root: Path, labels: Sequence[str], target: Path, pairs: bool | None) -> list[Task]:
    """Keep runs of opposite direction together if `pairs`; if that is None, as they were done."""
    tasks = []
    for scan in dataset_scans(root, labels):
        task = Task(scan, target)
        is_whole = not scan.is_paired or (task.record() if pairs is None else pairs)
        tasks += [task] if is_whole else [Task(half, target) for half in scan.halves]
    return tasks


def _recipe(
    options: dict[str, Any], atlas: AnyPath | None, reference: AnyPath | None, only: Sequence[str]
) -> Recipe:
    for name in options.keys() & _SUBJECT_SPECIFIC:
        raise OptionError(f"A cohort takes no {name}: it would not suit every scan.")
    if not isinstance(options.get("correct", False), bool):
        raise OptionError(
            "For a cohort, correct is True or False; field maps come from the dataset."
        )
    if "bundles" in options.get("skip", ()):
        raise OptionError("A cohort cannot skip bundles: its tables are made of them.")
    if options.get("act") not in (None, FROM_FIT):
        raise OptionError("A cohort takes as `act` only fit: tissues would not suit every scan.")
    files = {
        name: Path(options[name]).absolute()
        for name in ("parcellation", "lut")
        if options.get(name) and Path(options[name]).exists()
    }
    paths = [None if path is None else Path(path).absolute() for path in (atlas, reference)]
    recipe = Recipe(check_run_options(options | files), paths[0], paths[1], tuple(only))
    if is_published(atlas):  # its name stands for its pinned checksums
        recipe, paths = replace(recipe, atlas=Path(HCP1065), atlas_checksum=HCP1065), paths[1:]
    recipe.load_atlas()
    checksums = "".join(map(checksum, filter(None, [*paths, *files.values()])))
    return replace(recipe, atlas_checksum=recipe.atlas_checksum + checksums)
