"""Arguments and groups of options that several commands have."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tractwise as tw
from tractwise.cli._command import given
from tractwise.core._interpolators import INTERPOLATORS
from tractwise.models._methods import ESTIMATORS, MODELS
from tractwise.tracking._methods import TRACKERS

if TYPE_CHECKING:
    from tractwise.core._regions import Region


def option(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value."""
    return Option(*names, metavar=metavar, help=text)


def region(text: str | None) -> "Region | None":
    """Load a region, if one was given."""
    return None if text is None else tw.load_region(text)


Scans = Annotated[
    list[Path],
    Argument(
        metavar="SCAN...", help="A DICOM folder or a DWI file. Several are joined as one scan."
    ),
]
OutputFolder = Annotated[Path, option("DIR", "The folder to write.", "--output", "-o")]
Mask = Annotated[str | None, option("REGION", "Work within this.  [default: the brain]")]
Reference = Annotated[Path | None, option("IMAGE", "The image that the streamlines belong to.")]
Seed = Annotated[int, option("N", "Fixes the random numbers.")]
TensorFormat = Annotated[
    str | None,
    option("NAME", "Who wrote a tensor image that does not say: mrtrix, fsl, dipy or ants."),
]


@dataclass
class ScanOptions:
    """How to read a scan."""

    bval: Annotated[Path | None, option("FILE", "FSL b-values.  [default: beside SCAN]")] = None
    bvec: Annotated[Path | None, option("FILE", "FSL directions.  [default: beside SCAN]")] = None
    grad: Annotated[Path | None, option("FILE", "A table of both directions and b-values.")] = None
    series: Annotated[str | None, option("NAME", "The DICOM series, by number or name.")] = None
    b0_threshold: Annotated[float, option("B", "The highest b that counts as a b0.")] = 50.0
    scale_b: Annotated[
        bool | None,
        Option(help="Multiply b by the vectors' squared norms.  [default: as the table suggests]"),
    ] = None
    rejected: Annotated[Path | None, option("FILE", "Rows of volume,slice to leave out.")] = None

    def load(self, paths: list[Path]) -> "tw.Scan":
        """Load the scan."""
        return tw.load_scan(*paths, **given(self))


@dataclass
class FitOptions:
    """How to fit a scan."""

    mask: Mask = None
    model: Annotated[str, option("NAME", f"One of: {MODELS}.")] = "tensor"
    estimator: Annotated[str, option("NAME", f"One of: {ESTIMATORS}.")] = "weighted"
    max_b: Annotated[float | None, option("B", "Fit tensors to the shells up to this b.")] = None
    maps: Annotated[
        list[str] | None, option("NAME...", "Further maps, such as: ra vr mode adc color_planar_v3")
    ] = None
    reject_slices: Annotated[bool, Option(help="Find and leave out corrupt slice images.")] = True
    fix_gradients: Annotated[
        bool, Option("--fix-gradients", help="Apply the flip or swap that the check finds.")
    ] = False

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        maps = [name.lower() for text in self.maps or () for name in text.replace(",", " ").split()]
        return {**given(self), "mask": region(self.mask), "maps": maps}


@dataclass
class TrackOptions:
    """How to track."""

    method: Annotated[str, option("NAME", f"One of: {TRACKERS}.")] = "streamline"
    interpolation: Annotated[
        str | None, option("NAME", f"One of: {INTERPOLATORS}.  [default: linear]")
    ] = None
    integrator: Annotated[str | None, option("NAME", "euler, rk2 or rk4.  [default: rk2]")] = None
    seeds: Annotated[
        str | None, option("REGION", "Where to start.  [default: FA over --min-fa]")
    ] = None
    seeds_per_voxel: Annotated[int, option("N", "One is the voxel's center; more are random.")] = 1
    count: Annotated[int | None, option("N", "Seed at random until N streamlines are kept.")] = None
    target: Annotated[
        list[str] | None, option("REGION", "Keep only what reaches it. Repeatable.")
    ] = None
    step: Annotated[float | None, option("MM", "The step.  [default: half a voxel]")] = None
    max_angle: Annotated[float, option("DEG", "Stop at a sharper turn between steps.")] = 45.0
    min_fa: Annotated[float, option("X", "Stop below this FA.")] = 0.2
    min_length: Annotated[float, option("MM", "Drop shorter streamlines.")] = 10.0
    max_length: Annotated[float, option("MM", "Stop at this length.")] = 300.0
    seed: Seed = 0

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        targets = [tw.load_region(text) for text in self.target or ()]
        return {**given(self), "seeds": region(self.seeds), "target": targets}
