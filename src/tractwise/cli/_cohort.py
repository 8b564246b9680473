"""tractwise cohort."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, main_options
from tractwise.cli._flags import Flags
from tractwise.cli._options import (
    AtlasOptions,
    CorrectOptions,
    FitOptions,
    Lut,
    ModelOptions,
    Parcellation,
    Skip,
    TrackOptions,
    fit_arguments,
    option,
    skipped_steps,
    split,
)
from tractwise.prepare.steps import CORRECT

_CORRECT = replace(
    CORRECT, help="Correct motion, eddy currents and, by the field maps, susceptibility distortion."
)
_SUBJECT_SPECIFIC = "mask", "seeds", "target", "guide", "guide_angle", "guide_distance"


class _Fitting(Flags, options=[*FitOptions.declared.values(), _CORRECT], without=_SUBJECT_SPECIFIC):
    """Preprocessing and fitting of each scan."""


class _Tracking(Flags, options=TrackOptions.declared.values(), without=_SUBJECT_SPECIFIC):
    """Tractography."""


@main_options(
    "--full --participant-label --workers --scheduler --denoise --correct --model --only "
    "--parcellation"
)
def cohort(
    bids: Annotated[Path, Argument(metavar="BIDS_DIR", help="The dataset's root.")],
    output: Annotated[Path, Argument(metavar="OUT_DIR", help="The root of the derivatives.")],
    fitting: _Fitting,
    tracking: _Tracking,
    modeling: ModelOptions,
    atlas: AtlasOptions,
    shared: Shared,
    level: Annotated[
        str | None,
        Argument(metavar="LEVEL", help="participant: only the scans. group: only the tables."),
    ] = None,
    participant_label: Annotated[
        list[str] | None,
        option("LABEL...", "Only these subjects.", "--participant-label", "--participant_label"),
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "A Dask scheduler.  [default: work on this machine]")
    ] = None,
    workers: Annotated[
        int | None, option("N", "Scans at once on this machine.  [default: one per thread]")
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Take each scan through every step that its session allows.")
    ] = False,
    skip: Skip = None,
    parcellation: Parcellation = None,
    lut: Lut = None,
) -> Outcome:
    """Process every scan of a BIDS dataset, with bundles.

    For each scan it writes the tensor maps, a whole-brain tractogram, the named bundles with their
    profiles, and a report; for the group, profiles.csv, bundles.csv and quality.html. A scan
    already processed with the same inputs and options is skipped, unless --force is given. If a
    scan fails, the others go on, and the exit code is 1.

    For example:

        tractwise cohort bids/ derivatives/ --full
    """
    options = tracking.arguments()
    options |= fit_arguments(fitting, CorrectOptions(), modeling, options.get("seed", 0))
    options |= {"full": full, "skip": skipped_steps(skip, options) if full else split(skip)}
    options |= {"parcellation": parcellation, "lut": lut}
    result = tw.cohort(
        bids,
        output,
        level=level,
        participant_label=split(participant_label),
        scheduler=scheduler,
        workers=workers,
        atlas=atlas.atlas,
        atlas_reference=atlas.atlas_reference,
        only=split(atlas.only),
        force=shared.force,
        **options,
    )
    lines = [
        f"Wrote {output}: {len(result.processed)} scans done now, {len(result.skipped)} done "
        f"before, {len(result.failed)} failed.",
        *(f"  {name}: {reason}" for name, reason in list(result.failed.items())[:20]),
    ]
    if result.quality is not None:
        lines.append(
            f"See {output / 'quality.html'}; study compare takes {output / 'profiles.csv'}."
        )
    data = {"output": output, **{k: getattr(result, k) for k in ("processed", "skipped", "failed")}}
    return Outcome(data, "\n".join(lines), code=int(bool(result.failed)))
