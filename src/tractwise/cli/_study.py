"""tractwise study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise.cli._command import Outcome, Parser, Shared, command
from tractwise.cli._options import (
    OutputFolder,
    ScanOptions,
    Scans,
    Seed,
    option,
    region,
    split,
)

if TYPE_CHECKING:
    from tractwise.stats import Analysis

app = typer.Typer(
    help="Statistics of groups, twins, treatments and protocols.", no_args_is_help=True
)

Data = Annotated[
    str,
    Argument(
        metavar="DATA",
        help="A table of profiles or regions, a folder from cohort, or each subject's table, map "
        "or fit, as in 'maps/{subject}_fa.nii.gz'.",
    ),
]
Subjects = Annotated[Path, Argument(metavar="SUBJECTS", help="A table with a row per subject.")]
Alpha = Annotated[float, option("P", "The significance level.")]


@dataclass
class GroupOptions:
    """What to test in a group's data."""

    measures: Annotated[
        list[str] | None, option("NAME...", "The columns or the map to test.  [default: fa]")
    ] = None
    covariates: Annotated[
        list[str] | None, option("COLUMN...", "Columns of SUBJECTS to adjust for, as in age,sex.")
    ] = None
    categorical: Annotated[
        list[str] | None, option("NAME...", "Covariates whose numbers are codes, as of sites.")
    ] = None
    where: Annotated[
        list[str] | None,
        option("COLUMN=VALUE", "Keep only such rows, as in 'bundle=arcuate*'. Repeatable."),
    ] = None
    mask: Annotated[
        str | None, option("REGION", "The voxels to test.  [default: those in every map]")
    ] = None
    labels: Annotated[Path | None, option("IMAGE", "Test each label's mean, not voxels.")] = None
    alpha: Alpha = 0.05
    seed: Seed = 0

    def arguments(self) -> dict[str, Any]:
        """Return the options as the library's keywords."""
        rules = [text.partition("=") for text in self.where or ()]
        if not all(map(all, rules)) or len({rule[0] for rule in rules}) < len(rules):
            raise OptionError("--where takes COLUMN=VALUE, once per column, as in session=pre.")
        return {
            "measures": split(self.measures),
            "covariates": split(self.covariates),
            "categorical": split(self.categorical),
            "where": {name.strip(): value.strip() for name, _, value in rules},
            "mask": region(self.mask),
            "labels": self.labels and tw.load_image(self.labels),
            "alpha": self.alpha,
            "seed": self.seed,
        }


@app.command(cls=Parser)
@command
def compare(
    data: Data,
    subjects: Subjects,
    output: OutputFolder,
    testing: GroupOptions,
    shared: Shared,
    group: Annotated[
        str | None,
        option(
            "COLUMN",
            "The column of SUBJECTS with two groups, or a score.  [default: group, class or "
            "diagnosis]",
        ),
    ] = None,
    levels: Annotated[
        str | None,
        option("A,B", "The two groups; the contrast is A - B.  [default: patients - controls]"),
    ] = None,
    permutations: Annotated[
        int,
        option(
            "N",
            "With 0, p-values are corrected for the false discovery rate (FDR). With some "
            "thousands, for the family-wise error, by a permutation test.",
        ),
    ] = 0,
) -> Outcome:
    """Compare groups by node, by region or by voxel.

    A table of DATA has the column subject, any of bundle, region and node, and one per measure.
    Maps must share one space. SUBJECTS has the columns subject and group, and any covariates. It
    writes results.csv, findings.csv, summary.json and a figure per measure.

    For example:

        tractwise study compare profiles.csv people.csv -o result
        tractwise study compare '{subject}_fa.nii.gz' people.csv -o result
    """
    from tractwise.workflows.study import write_comparison

    options: dict[str, Any] = {
        "group": group,
        "levels": split([levels or ""]),
        "permutations": permutations,
    }
    options |= testing.arguments()
    analysis = write_comparison(data, subjects, output, force=shared.force, **options)
    return _outcome(analysis, output)


@app.command(cls=Parser)
@command
def twins(
    data: Data,
    subjects: Subjects,
    output: OutputFolder,
    testing: GroupOptions,
    shared: Shared,
    predictor: Annotated[
        str | None, option("COLUMN", "Also regress on this, with a random effect per pair.")
    ] = None,
    permutations: Annotated[
        int,
        option("N", "With 0, p-values assume normality; for a permutation test, give thousands."),
    ] = 0,
) -> Outcome:
    """Estimate heritability from twins.

    A table of DATA has the column subject, any of bundle, region and node, and one per measure.
    Maps must share one space. SUBJECTS needs the columns subject, pair and zygosity (MZ or DZ).
    From fits, --measures takes fa, ga, tanh_ga or any other map of tensors, and gfa or jsd of ODFs.
    It fits ACE models, and writes results.csv, summary.json and figures.

    For example:

        tractwise study twins profiles.csv twins.csv -o result --covariates age
    """
    from tractwise.workflows.study import write_twins

    options: dict[str, Any] = testing.arguments() | {
        "predictor": predictor,
        "permutations": permutations,
    }
    analysis = write_twins(data, subjects, output, force=shared.force, **options)
    return _outcome(analysis, output)


@app.command(cls=Parser)
@command
def response(
    patients: Annotated[Path, Argument(metavar="PATIENTS", help="A row per patient.")],
    output: OutputFolder,
    shared: Shared,
    seed: Seed = 0,
) -> Outcome:
    """Predict treatment response from tumor ADC.

    PATIENTS has the columns subject; response (yes, no, or empty to predict it); before and after
    (each an ADC map or a scan); and mask, or mask_before and mask_after (a mask file,
    labels.nii.gz:17 or sphere:x,y,z,r). Paths are relative to the table's folder. It writes
    results.csv, performance.csv and roc.png.

    For example:

        tractwise study response patients.csv -o result
    """
    from tractwise.workflows.study import write_response

    analysis = write_response(patients, output, seed=seed, force=shared.force)
    return _outcome(analysis, output)


@app.command(cls=Parser)
@command
def activation(
    series: Annotated[list[Path], Argument(metavar="SERIES", help="A 4D image per session.")],
    output: OutputFolder,
    shared: Shared,
    events: Annotated[
        list[Path] | None,
        option("FILE", "A table for all series, or one each.  [default: *_events.tsv]"),
    ] = None,
    condition: Annotated[
        str | None, option("NAME", "The trial_type, if there are several.")
    ] = None,
    tr: Annotated[
        float | None, option("SECONDS", "The repetition time.  [default: from the JSON sidecar]")
    ] = None,
    sequences: Annotated[
        list[str] | None,
        option("NAME...", "The sequence of each series.  [default: from BIDS names]"),
    ] = None,
    response_duration: Annotated[float, option("SECONDS", "Duration of the response.")] = 25.0,
    mask: Annotated[
        str | None, option("REGION", "The voxels to test.  [default: the bright ones]")
    ] = None,
    correction: Annotated[
        str, option("NAME", "Multiple comparison correction: fdr or bonferroni.")
    ] = "fdr",
    alpha: Alpha = 0.05,
) -> Outcome:
    """Find activation in diffusion or BOLD fMRI.

    The series are one subject's, registered to one another. A table of events has the columns onset
    and duration, in seconds. Several --sequences are compared in their timing. It writes maps,
    results.csv and curves.png.

    For example:

        tractwise study activation bold.nii.gz -o result --events events.tsv
    """
    from tractwise.workflows.study import write_activation

    analysis = write_activation(
        series,
        output,
        events=events or (),
        condition=condition,
        tr=tr,
        sequences=split(sequences),
        response_duration=response_duration,
        mask=region(mask),
        correction=correction,
        alpha=alpha,
        force=shared.force,
    )
    return _outcome(analysis, output)


@app.command(cls=Parser)
@command
def protocol(
    scans: Scans,
    output: OutputFolder,
    source: ScanOptions,
    shared: Shared,
    counts: Annotated[
        list[str] | None,
        option("N...", "The numbers of directions to try.  [default: from 6 to all]"),
    ] = None,
    shell: Annotated[
        float | None, option("B", "The shell to subsample.  [default: the nearest to 1000]")
    ] = None,
    mask: Annotated[
        str | None,
        option("REGION", "Where to measure.  [default: the 40% of voxels of highest FA]"),
    ] = None,
    entropy: Annotated[
        bool, Option("--entropy", help="Also report the tensor distribution's entropy.")
    ] = False,
) -> Outcome:
    """Find how many directions are enough.

    It fits tensors to ever smaller subsets of a scan's gradient directions, and writes each map's
    SNR and error to results.csv and protocol.png.

    For example:

        tractwise study protocol dwi.nii.gz -o result --counts 6,12,20
    """
    from tractwise.workflows.study import write_protocol

    if not all(word.isdecimal() for word in split(counts)):
        raise OptionError(f"--counts takes whole numbers, not {' '.join(split(counts))}.")
    analysis = write_protocol(
        source.load(scans),
        output,
        counts=[int(word) for word in split(counts)],
        shell=shell,
        mask=region(mask),
        entropy=entropy,
        force=shared.force,
    )
    return _outcome(analysis, output)


def _outcome(analysis: "Analysis", output: Path) -> Outcome:
    return Outcome({"output": output, **analysis.summary}, f"{analysis}\nWrote {output}.")
