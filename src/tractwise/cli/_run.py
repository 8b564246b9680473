"""tractwise run."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise.cli._command import Outcome, Shared, given, main_options
from tractwise.cli._options import (
    AtlasOptions,
    CorrectOptions,
    FitOptions,
    Lut,
    ModelOptions,
    OutputFolder,
    Parcellation,
    ScanOptions,
    Scans,
    Skip,
    TrackOptions,
    fit_arguments,
    skipped_steps,
)
from tractwise.cli._terminal import verdict_lines

if TYPE_CHECKING:
    from tractwise.workflows import RunResult


@main_options(
    "--output --full --dry-run --series --denoise --correct --reverse --model --method --count "
    "--bundles --parcellation"
)
def run(
    scans: Scans,
    output: OutputFolder,
    fitting: FitOptions,
    correcting: CorrectOptions,
    tracking: TrackOptions,
    modeling: ModelOptions,
    atlas: AtlasOptions,
    source: ScanOptions,
    shared: Shared,
    bundles: Annotated[
        bool, Option("--bundles", help="Also segment and profile the atlas's bundles.")
    ] = False,
    parcellation: Parcellation = None,
    lut: Lut = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
    full: Annotated[
        bool,
        Option("--full", help="Take a whole exam through every step that its series allow."),
    ] = False,
    skip: Skip = None,
    dry_run: Annotated[bool, Option("--dry-run", help="With --full, only print the plan.")] = False,
) -> Outcome:
    """Fit a scan, run whole-brain tractography, and report.

    It writes mask, tensor, s0, fa, md, ad, rd, v1 and color_fa as .nii.gz, tracts.tck and
    report.html. With --bundles it adds a .tck per named bundle, bundles.csv and profiles.csv; with
    --parcellation, SIFT2 weights and connectome.csv. The defaults suit a clinical scan of 2 mm at
    b=1000.

    With --full, SCAN may be a whole exam: a DICOM folder, an archive or a BIDS session. --series,
    --reverse, --fieldmap and --anatomy may then name its series.

    For example:

        tractwise run exam/ -o out --full
        tractwise run dicom/ -o out
        tractwise run dwi.nii.gz -o out --denoise mppca --correct --bundles
    """
    options = tracking.arguments()
    options |= fit_arguments(fitting, correcting, modeling, options.get("seed", 0))
    options["bundles"] = atlas.load() if given(atlas) else bundles
    options |= {"parcellation": parcellation, "lut": lut, "report": report, "force": shared.force}
    if not full:
        if skip or dry_run:
            raise OptionError("--skip and --dry-run go with --full.")
        scan = source.load(scans, meanwhile="tractwise.workflows.run")
        return outcome(tw.run(scan, output, **options))
    from tractwise.workflows.plan import plan_for, with_series
    from tractwise.workflows.run import changed, checked_skip

    skipped = checked_skip(skipped_steps(skip, options), full)
    reading = source.arguments()
    is_exam = len(scans) == 1 and reading.keys() <= {"series"}
    exam = with_series(scans[0], options, reading.get("series")) if is_exam else source.load(scans)
    if dry_run:
        sentences = plan_for(exam, changed(options), skipped).sentences
        return Outcome({"plan": sentences}, "\n".join(sentences), is_summary=False)
    return outcome(tw.run(exam, output, full=True, skip=skipped, **options))


def outcome(result: "RunResult") -> Outcome:
    """Sum up a run."""
    voxels = int(result.tensors.mask.data.sum())
    record, check = result.tracking, result.check
    lines = [
        f"Wrote {result.folder}: maps of {voxels:,} voxels and {record.streamlines:,} streamlines."
    ]
    if result.correction is not None:
        lines.append(str(result.correction))
    if (table := result.bundles) is not None:
        found = (table["status"] == "found").sum()
        lines.append(f"{found} of {len(table)} named bundles are found; see bundles.csv.")
    lines += verdict_lines(result.findings)
    if check is not None:
        lines.append(f"Report: {result.folder / 'report.html'}")
    data = {
        "output": result.folder,
        "mask_voxels": voxels,
        **asdict(record),
        "gradients_ok": result.gradients.ok,
        "check": check and check.to_dict(),
        "correction": result.correction and result.correction.summary(),
        "bundles": None if table is None else table.to_dict("records"),
    }
    return Outcome(data, "\n".join(lines))
