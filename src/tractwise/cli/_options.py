"""Arguments and groups of options that several commands have."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise._runtime.options import MASK, SEED
from tractwise.cli._command import given
from tractwise.cli._flags import Flags, of_methods
from tractwise.models.methods import FITTING, MODEL, MODELS, SMOOTH, SMOOTHING
from tractwise.prepare.correction.methods import CORRECTING
from tractwise.prepare.steps import STEPS
from tractwise.tracking.methods import TRACKERS, TRACKING

if TYPE_CHECKING:
    from tractwise.core.regions import Region


def option(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value."""
    return Option(*names, metavar=metavar, help=text)


def region(text: str | None) -> "Region | None":
    """Load a region, if one was given."""
    return None if text is None else tw.load_region(text)


def split(texts: list[str] | None) -> list[str]:
    """List the words of an option that may be repeated, or parted by commas."""
    return [word.strip() for text in texts or () for word in text.split(",") if word.strip()]


Scans = Annotated[
    list[Path],
    Argument(metavar="SCAN", help="The scan. Several are joined as one."),
]
Field = Annotated[Path, Argument(metavar="FIELD", help="The fitted scan.")]
OutputFolder = Annotated[Path, option("DIR", "The folder to write.", "--output", "-o")]
Mask = Annotated[str | None, option(MASK.unit, f"{MASK.help}  [default: {MASK.unset}]")]
VtkSpace = Annotated[str | None, option("NAME", "ras or lps, for a VTK file that does not say.")]
AllowOutside = Annotated[
    bool, Option("--allow-outside", help="Let a header name a data file outside its folder.")
]
Seed = Annotated[int, option(SEED.unit, SEED.help)]
TensorFormat = Annotated[
    str | None,
    option("NAME", "Who wrote a tensor image that does not say: mrtrix, fsl, dipy or ants."),
]
OdfFormat = Annotated[
    str | None, option("NAME", "Who wrote harmonics that do not say: mrtrix or dipy.")
]
Bval = Annotated[Path | None, option("FILE", "FSL b-values.  [default: beside SCAN]")]
Bvec = Annotated[Path | None, option("FILE", "FSL directions.  [default: beside SCAN]")]
Grad = Annotated[
    Path | None, option("FILE", "An MRtrix, Camino or DtiStudio gradient table, in their place.")
]
Series = Annotated[
    str | None, option("NAME", "The DICOM series, by number or name, if there are several.")
]


@dataclass
class TensorOptions:
    """How to read the field."""

    tensor_format: TensorFormat = None
    allow_outside: AllowOutside = False

    def tensors(self, path: Path) -> "tw.TensorField":
        """Load tensors."""
        return tw.load_tensors(path, **given(self))


@dataclass
class FieldOptions(TensorOptions):
    """How to read the field."""

    odf_format: OdfFormat = None

    def field(self, path: Path) -> "tw.TensorField | tw.OdfField | tw.Peaks":
        """Load whichever field it is."""
        return tw.load_field(path, **given(self))


@dataclass
class TractOptions:
    """How to read streamlines."""

    reference: Annotated[
        Path | None, option("IMAGE", "The image they belong to, if the file does not record it.")
    ] = None
    vtk_space: VtkSpace = None

    def load(self, path: Path) -> "tw.Tractogram":
        """Load a tractogram."""
        return tw.load_tractogram(path, **given(self))


@dataclass
class OpenOptions:
    """How to read the files."""

    bval: Bval = None
    bvec: Bvec = None
    grad: Grad = None
    series: Series = None
    tensor_format: TensorFormat = None
    odf_format: OdfFormat = None
    vtk_space: VtkSpace = None


@dataclass
class ScanOptions:
    """How to read a scan."""

    bval: Bval = None
    bvec: Bvec = None
    grad: Grad = None
    b_value: Annotated[float | None, option("B", "The b-value of a DtiStudio table.")] = None
    series: Series = None
    b0_threshold: Annotated[float, option("B", "The highest b that counts as a b0.")] = 50.0
    scale_b: Annotated[
        bool | None,
        Option(help="Multiply b by the vectors' squared norms.  [default: as the table suggests]"),
    ] = None
    rejected: Annotated[
        Path | None,
        option(
            "FILE",
            "A CSV file of volume,slice to leave out, counting from 0.  [default: "
            "NAME.rejected.csv beside SCAN]",
        ),
    ] = None
    raw_shape: Annotated[str | None, option("X,Y,Z", "The voxels of a file with no header.")] = None
    raw_voxel_size: Annotated[str | None, option("X,Y,Z", "Its voxel size, in mm.")] = None
    raw_dtype: Annotated[
        str | None, option("NAME", "Its values' type, such as float32.  [default: uint16]")
    ] = None
    raw_order: Annotated[
        str | None, option("NAME", "Stored by volume, slice or voxel.  [default: volume]")
    ] = None
    raw_orientation: Annotated[
        str | None, option("CODE", "The sides that its axes point to.  [default: LPS]")
    ] = None
    reference: Annotated[
        Path | None, option("IMAGE", "Places a file that has no affine or grid.")
    ] = None
    allow_outside: AllowOutside = False

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        options = given(self)
        raw = {name[4:]: options.pop(name) for name in list(options) if name.startswith("raw_")}
        if raw:
            try:
                shape, size = (
                    re.split("[,x ]+", raw.pop(name)) for name in ("shape", "voxel_size")
                )
                numbers = tuple(map(int, shape)), tuple(map(float, size))
            except (KeyError, ValueError):
                raise OptionError(
                    "A raw file needs its shape and voxel size, as in --raw-shape 256,256,55 "
                    "--raw-voxel-size 1,1,2.5"
                ) from None
            options["raw"] = tw.io.RawLayout(*numbers, **raw)
        return options

    def load(self, paths: list[Path]) -> "tw.Scan":
        """Load the scan."""
        return tw.load_scan(*paths, **self.arguments())


class CorrectOptions(Flags, options=CORRECTING):
    """How to correct a scan."""

    magnitude: Annotated[
        Path | None, option("IMAGE", "The field map's magnitude.  [default: beside it]")
    ] = None
    fieldmap_units: Annotated[
        str | None, option("NAME", "Hz, rad/s or T, for a field that does not say.")
    ] = None
    echo_difference: Annotated[
        float | None,
        option("SECONDS", "Between the echoes of a phase difference that does not say."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        options = given(self)
        names = {
            "magnitude": "magnitude",
            "fieldmap_units": "units",
            "echo_difference": "echo_difference",
        }
        own = {theirs: options.pop(ours) for ours, theirs in names.items() if ours in options}
        if "fieldmap" in options:
            options["fieldmap"] = tw.load_fieldmap(options["fieldmap"], **own)
        elif own:
            raise OptionError(
                "--magnitude, --fieldmap-units and --echo-difference need --fieldmap."
            )
        return options


class ModelOptions(Flags, options=[*of_methods(MODELS), SMOOTH, SMOOTHING], without=["seed"]):
    """For the --model that is named, other than tensor."""


class FitOptions(Flags, options=[MASK, *(step.option for step in STEPS), *FITTING]):
    """How to fit a scan."""


def fit_arguments(
    fitting: Flags, correcting: CorrectOptions, model: ModelOptions, seed: int
) -> dict[str, Any]:
    """Join the groups of a fit's flags into the keywords that the library takes."""
    options, own = fitting.arguments(), model.arguments()
    if seed and "seed" in MODELS.defaults(options.get("model", MODEL.default)):
        own["seed"] = seed
    maps = " ".join(options.get("maps", ())).replace(",", " ").lower().split()
    correct = correcting.arguments() or options.get("correct", False)
    return {**options, "maps": maps, "correct": correct, "model_options": own}


@dataclass
class AtlasOptions:
    """Which named bundles."""

    atlas: Annotated[
        Path | None,
        option(
            "DIR",
            "A folder from atlas build, or of tractograms with an image.  [default: "
            "Tractwise's own]",
        ),
    ] = None
    atlas_reference: Annotated[
        Path | None, option("IMAGE", "The atlas's image.  [default: the one in its folder]")
    ] = None
    only: Annotated[
        list[str] | None,
        option("NAME", "Only these bundles of the atlas, as in 'arcuate_*'. Repeatable."),
    ] = None

    def load(self) -> "tw.core.Atlas":
        """Load the atlas."""
        atlas = tw.load_atlas(self.atlas, reference=self.atlas_reference)
        return atlas.only(split(self.only)) if self.only else atlas


class TrackOptions(Flags, options=[*TRACKING, *of_methods(TRACKERS)]):
    """How to track."""
