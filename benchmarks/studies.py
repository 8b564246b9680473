"""Studies and cohorts."""

import contextlib
import logging
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import tractwise as tw
from harness import (
    BRAIN,
    DATA,
    HEAD,
    alone,
    apart,
    in_process,
    once,
    processes,
    table,
    versus,
    words,
)

ALS = [DATA / "bundles/profiles_als" / name for name in ("nodes.csv.gz", "subjects.csv")]


def main():
    logging.disable()
    table(HEAD, speeds())
    table(
        ("Subjects", "Time", "Per scan", "Peak MB, all processes", "Rerun", "MB on disk per scan"),
        cohorts(),
    )
    table(("Check", "Result"), checks())


def speeds():
    line = words("tractwise study compare {} {} -o als --permutations 5000 --force", *ALS)
    apart(write_vectors)
    rival = words("vectorstats -force vectors.txt design.txt contrast.txt v_ -nshuffles 5000")
    work = "`study compare`: 48 subjects, 2,000 nodes, 5,000 permutations"
    yield versus(work, processes(line), "`vectorstats`", once(rival))
    yield alone("`twins`: 90 subjects, 100,000 voxels, a predictor", in_process(twins))
    line = words("tractwise study protocol {} -o protocol --force", BRAIN)
    yield alone("`study protocol`", processes(line))


def write_vectors():
    """Write the FA profiles for MRtrix3, with no gaps, which would slow it."""
    nodes, subjects = map(pd.read_csv, ALS)
    fa = nodes.pivot(index="subjectID", columns=["tractID", "nodeID"], values="fa")
    for subject, values in fa.fillna(fa.mean()).iterrows():
        np.savetxt(f"{subject}.txt", values)
    Path("vectors.txt").write_text("".join(f"{name}.txt\n" for name in subjects["subjectID"]))
    np.savetxt("design.txt", np.c_[np.ones(len(subjects)), subjects["class"] == "ALS"])
    np.savetxt("contrast.txt", [[0, 1], [0, -1]])


def twins():
    rng, n = np.random.default_rng(0), np.arange(90)
    shared = rng.normal(size=(45, 50, 50, 40))
    maps = {k: tw.Image(shared[k // 2] + rng.normal(size=(50, 50, 40)), np.eye(4)) for k in n}
    kinds, iq = np.where(n < 44, "MZ", "DZ"), rng.normal(size=90)
    people = pd.DataFrame({"subject": n, "pair": n // 2, "zygosity": kinds, "iq": iq})
    return lambda: tw.stats.twins(maps, people, predictor="iq")


def cohorts():
    once(words("tractwise run {} -o warm --bundles --quiet", BRAIN))
    for count in 2, 20:
        for n in range(count):
            folder = Path(f"bids{count}/sub-{n}/dwi")
            folder.mkdir(parents=True)
            for ending in "nii.gz", "bval", "bvec":
                (folder / f"sub-{n}_dwi.{ending}").symlink_to(BRAIN.with_name(f"dwi.{ending}"))
        line = words(f"tractwise cohort bids{count} out{count} --quiet")
        start, peak, command = time.perf_counter(), 0, psutil.Popen(line)
        while command.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = command, *command.children(recursive=True)
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.1)
        if command.returncode:
            raise subprocess.CalledProcessError(command.returncode, line)
        seconds, again = time.perf_counter() - start, once(line).seconds
        size = sum(file.stat().st_size for file in Path(f"out{count}").rglob("*")) / count
        times = f"{seconds:.0f} s", f"{seconds / count:.1f} s"
        yield count, *times, f"{peak / 2**20:.0f}", f"{again:.1f} s", f"{size / 2**20:.0f}"


def checks():
    findings = pd.read_csv("als/findings.csv").iloc[0]
    yield (
        "The strongest finding in ALS",
        "{bundle}, nodes {first_node} to {last_node}: FA {effect:.3f}, family-wise p = "
        "{p_corrected:.3f}".format(**findings),
    )
    rng = np.random.default_rng(0)

    def scores(shift, labels):
        changes = shift * (np.arange(40) % 2) + rng.normal(0, 5e-5, 40)
        tumors = (rng.gamma(16, 1e-3 / 16, (2, 500)) + np.c_[[0, change]] for change in changes)
        features = dict(enumerate(tw.stats.response_features(*own) for own in tumors))
        return tw.stats.response(features, dict(enumerate(labels))).details["performance"]

    for name, runs in (
        ("a shift of 0.25e-3 mm²/s", [scores(2.5e-4, np.arange(40) % 2)]),
        ("12 shuffles", [scores(2.5e-4, rng.permutation(40) % 2) for _ in range(12)]),
    ):
        means = pd.concat(runs).groupby("classifier", sort=False)["accuracy"].mean()
        cells = ", ".join(f"{kind} {share:.0%}" for kind, share in means.items())
        yield f"`response` of 40 tumors, {name}", cells
