"""tractwise track."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import (
    Field,
    FieldOptions,
    Mask,
    TrackOptions,
    option,
    region,
)


def track(
    field: Field,
    output: Annotated[Path, option("FILE", "The tractogram to write.", "--output", "-o")],
    tracking: TrackOptions,
    source: FieldOptions,
    shared: Shared,
    mask: Mask = None,
) -> Outcome:
    """Run tractography on tensors or ODFs.

    Without --seeds, the whole brain is tracked. A folder's ODFs or FODs are followed if it has any,
    and else its tensors.

    For example:

        tractwise track out -o tracts.tck
        tractwise track out -o cst.tck --seeds sphere:25,-20,20,5 --count 500
    """
    from tractwise.io.save import check_tract_output
    from tractwise.workflows.convert import with_tensors

    check_tract_output(output, shared.force)
    loaded = source.field(field)
    tracker = tw.Tracker(loaded, mask=region(mask), **tracking.arguments())
    tensors = loaded if isinstance(loaded, tw.TensorField) else loaded.tensors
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
