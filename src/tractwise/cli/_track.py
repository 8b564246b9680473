"""tractwise track."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import (
    AllowOutside,
    Field,
    Mask,
    OdfFormat,
    TensorFormat,
    TrackOptions,
    option,
    region,
)


def track(
    field: Field,
    output: Annotated[Path, option("FILE", "The tractogram to write.", "--output", "-o")],
    tracking: TrackOptions,
    shared: Shared,
    mask: Mask = None,
    tensor_format: TensorFormat = None,
    odf_format: OdfFormat = None,
    allow_outside: AllowOutside = False,
) -> Outcome:
    """Track streamlines through a fitted field.

    A REGION is a mask file, labels.nii.gz:17, or sphere:x,y,z,r in world mm.
    """
    from tractwise.io._save import check_tract_output
    from tractwise.workflows._convert import with_tensors

    check_tract_output(output, shared.force)
    followed = tw.load_field(
        field, tensor_format=tensor_format, odf_format=odf_format, allow_outside=allow_outside
    )
    tracker = tw.Tracker(followed, mask=region(mask), **tracking.arguments())
    tensors = followed if isinstance(followed, tw.TensorField) else followed.tensors
    for_slicer = output.suffix.lower() in (".vtk", ".vtp")
    parts = (with_tensors(part, tensors) for part in tracker) if for_slicer and tensors else tracker
    tw.save(parts, output, force=shared.force)
    record = tracker.record
    ends = ", ".join(f"{reason} {n:,}" for reason, n in record.stops.items() if n) or "none"
    return Outcome(
        {"output": output, **asdict(record), "parameters": tracker.parameters},
        f"Wrote {output}: {record.streamlines:,} streamlines from {record.seeds:,} seeds.\n"
        f"Their ends, by reason: {ends}.",
    )
