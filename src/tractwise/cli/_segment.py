"""tractwise segment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import Field, Seed, TensorOptions, option
from tractwise.segmentation.methods import SEGMENTERS


@dataclass
class SegmentOptions:
    """How to segment."""

    method: Annotated[
        str | None, option("NAME", f"One of: {SEGMENTERS}.  [default: by what is given]")
    ] = None
    fiber: Annotated[
        Path | None, option("TRACTS", "tubular: a fiber of the bundle; of many, the central one.")
    ] = None
    radius: Annotated[float, option("MM", "tubular: look no farther from the fiber.")] = 10.0
    weight: Annotated[
        float, option("X", "tubular: the weight of the data against a smooth surface.")
    ] = 0.7
    turning: Annotated[bool, Option(help="tubular: follow the fiber's bends.")] = True
    positive: Annotated[str | None, option("REGION", "learned: a sample of the bundle.")] = None
    negative: Annotated[
        list[str] | None, option("REGION", "learned: a sample of what it is not. Repeatable.")
    ] = None
    tolerance: Annotated[
        float, option("X", "learned: how unlike the sample a voxel may be, in the sample's SDs.")
    ] = 1.0
    seed: Seed = 0


def segment(
    field: Field,
    output: Annotated[Path, option("MASK", "The image to write.", "--output", "-o")],
    options: SegmentOptions,
    source: TensorOptions,
    shared: Shared,
) -> Outcome:
    """Find a bundle's voxels, from one fiber or a sample.

    Give --fiber for the method tubular, or --positive for the method learned.

    For example:

        tractwise segment out -o cst.nii.gz --fiber cst.tck
        tractwise segment out -o cc.nii.gz --positive sphere:0,20,10,4
    """
    from tractwise.io.save import check_image_output

    check_image_output(output, shared.force)
    loaders = {
        "fiber": tw.load_tractogram,
        "positive": tw.load_region,
        "negative": lambda texts: [tw.load_region(text) for text in texts],
    }
    settings = {k: loaders[k](v) if k in loaders else v for k, v in given(options).items()}  # type: ignore[operator]
    found = tw.segment(source.tensors(field), **settings)
    tw.save(found.mask, output, force=shared.force)
    voxels = int(found.mask.data.sum())
    volume = voxels * found.mask.grid.voxel_volume
    text = f"Wrote {output}: {voxels:,} voxels, {volume / 1000:.1f} mL."
    if weights := found.learned.get("weights"):
        text += f" Weights: {', '.join(f'{k} {w:.2f}' for k, w in weights.items() if w >= 0.005)}."
    return Outcome(
        {"output": output, "voxels": voxels, "volume_mm3": volume, **found.learned}, text
    )
