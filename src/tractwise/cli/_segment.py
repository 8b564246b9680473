"""tractwise segment."""

from pathlib import Path
from typing import Annotated

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._flags import Flags, of_methods
from tractwise.cli._options import Field, TensorOptions, option
from tractwise.segmentation.methods import METHOD, SEGMENTERS


class SegmentOptions(Flags, options=[METHOD, *of_methods(SEGMENTERS, with_defaults=True)]):
    """Segmentation."""


def segment(
    field: Field,
    output: Annotated[Path, option("MASK", "The image to write.", "--output", "-o")],
    options: SegmentOptions,
    source: TensorOptions,
    shared: Shared,
) -> Outcome:
    """Segment a bundle from one fiber or a sample ROI.

    Give --fiber for the method tubular, or --positive for the method learned.

    For example:

        tractwise segment out -o cst.nii.gz --fiber cst.tck
        tractwise segment out -o cc.nii.gz --positive sphere:0,20,10,4
    """
    from tractwise.core.scale import anatomy_scale, decimals
    from tractwise.io.save import check_image_output

    check_image_output(output, shared.force)
    settings = options.arguments()
    tensors = source.tensors(field)
    segmentation = tw.segment(tensors, **settings)
    tw.save(segmentation.mask, output, force=shared.force)
    voxels = int(segmentation.mask.data.sum())
    volume = voxels * segmentation.mask.grid.voxel_volume
    digits = 1 + decimals(anatomy_scale(tensors.mask) ** 3)
    text = f"Wrote {output}: {voxels:,} voxels, {volume / 1000:.{digits}f} mL."
    if weights := segmentation.learned.get("weights"):
        text += f" Weights: {', '.join(f'{k} {w:.2f}' for k, w in weights.items() if w >= 0.005)}."
    return Outcome(
        {"output": output, "voxels": voxels, "volume_mm3": volume, **segmentation.learned}, text
    )
