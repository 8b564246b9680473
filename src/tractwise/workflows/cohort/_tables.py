"""A cohort's joint tables, and its page of scans by quality."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractwise._runtime.findings import caution
from tractwise._runtime.messages import report_progress
from tractwise.figures.pages import render_page
from tractwise.io.atomic.output import staged
from tractwise.io.save import write
from tractwise.io.tables.write import to_csv
from tractwise.io.text import plain
from tractwise.workflows.cohort._scan import Task

_VERDICTS = ("failed", "not done", "problem", "caution", "good")
# For each quality metric, the sign of what is worse, and the least spread that counts as one SD.
_METRICS = {"snr": -2.0, "motion_mm": 0.1, "bad_slices_percent": 0.3, "missing_bundles": 1.0}


def write_tables(tasks: Sequence[Task], output: Path, failed: dict[str, str]) -> pd.DataFrame:
    """Join the tables of the scans that are done, one at a time, and rank all scans."""
    rows, done, recipes = [], [], set()
    for task in tasks:
        record = None if task.scan.name in failed else task.record()
        if record is None:
            row = _undone(task, failed.get(task.scan.name))
        else:
            report = task.file("report.html").relative_to(output).as_posix()
            row = {**record["quality"], "seconds": record["seconds"], "report": report}
            done.append(task)
            recipes.add(str(sorted(record["recipe"].items())))
        rows.append({**task.scan.labels, **row})
        report_progress("Gathering", len(rows) / len(tasks))
    if len(recipes) > 1:
        caution("Cohort", "The scans were not all done with the same options and version.")
    quality = _ranked(rows)
    with staged(output, force=True) as stage:
        for name in "profiles.csv", "bundles.csv":
            _join(done, name, stage / name)
        write(quality, stage / "quality.csv")
        page = render_page("cohort.html", rows=plain(quality.to_dict("records")))
        (stage / "quality.html").write_text(page, encoding="utf-8", errors="replace")
    return quality


def _undone(task: Task, reason: str | None) -> dict[str, Any]:
    with suppress(OSError):
        reason = reason or task.file("error.txt").read_text(encoding="utf-8").strip()
    return {"verdict": "failed" if reason else "not done", "reason": reason or "", "report": ""}


def _ranked(rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns = ["subject", "session", "run", "scan", "verdict", "reason", "deviation", *_METRICS]
    columns += ["seconds", "report", "notes", "corrections"]
    table = pd.DataFrame(rows).reindex(columns=columns)
    metrics, min_spread = table[list(_METRICS)].astype(float), pd.Series(_METRICS)
    deviations = (metrics - metrics.median()) * np.sign(min_spread)
    table["deviation"] = (
        deviations / np.fmax(1.4826 * deviations.abs().median(), min_spread.abs())
    ).max(axis=1)
    order = table.assign(level=table["verdict"].map(_VERDICTS.index))
    ranks = order.sort_values(["level", "deviation"], ascending=[True, False]).index
    return table.loc[ranks].reset_index(drop=True)


def _join(tasks: Sequence[Task], name: str, target: Path) -> None:
    with target.open("w", encoding="utf-8", errors="replace") as joint:
        for task in tasks:
            head, labels = to_csv(pd.DataFrame([task.scan.labels])).splitlines()
            header, *lines = task.file(name).read_text(encoding="utf-8").splitlines()
            if not joint.tell():
                joint.write(f"{head},{header}\n")
            joint.writelines(f"{labels},{line}\n" for line in lines)
