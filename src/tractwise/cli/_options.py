"""Arguments and groups of options that several commands have."""

import re
import threading
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise._runtime.options import MASK, SEED
from tractwise.cli._command import given, was_typed
from tractwise.cli._flags import Flags, of_methods
from tractwise.models.methods import FITTING, MODEL, MODELS, SMOOTH, SMOOTHING
from tractwise.prepare.correction.methods import CORRECTING
from tractwise.prepare.steps import SKIPPABLE, STEPS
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
    """List the words of an option that may be repeated, or separated by commas."""
    return [word.strip() for text in texts or () for word in text.split(",") if word.strip()]


Scans = Annotated[
    list[Path],
    Argument(metavar="SCAN", help="The DWI series. Several are concatenated."),
]
Field = Annotated[Path, Argument(metavar="FIELD", help="The fitted tensors, ODFs or peaks.")]
OutputFolder = Annotated[Path, option("DIR", "The folder to write.", "--output", "-o")]
Mask = Annotated[str | None, option(MASK.unit, f"{MASK.help}  [default: {MASK.unset}]")]
VtkSpace = Annotated[str | None, option("NAME", "Coordinates of an untagged VTK file: ras or lps.")]
Weights = Annotated[
    Path | None,
    option("FILE", "A weight per streamline, from sift2.  [default: those that a .trx holds]"),
]
Parcellation = Annotated[
    str | None,
    option("NAME", "cerebra, or a label image in MNI space, to register and make a connectome of."),
]
Lut = Annotated[Path | None, option("FILE", "A lookup table of the labels' names.")]
AllowOutside = Annotated[
    bool, Option("--allow-outside", help="Let a header name a data file outside its folder.")
]
Seed = Annotated[int, option(SEED.unit, SEED.help)]
TensorFormat = Annotated[
    str | None,
    option(
        "NAME",
        "Component order of a tensor image whose header has none: mrtrix, fsl, dipy or ants.",
    ),
]
OdfFormat = Annotated[
    str | None,
    option("NAME", "Spherical harmonic basis of an image without a sidecar: mrtrix or dipy."),
]
Bval = Annotated[Path | None, option("FILE", "FSL b-values.  [default: beside SCAN]")]
Bvec = Annotated[Path | None, option("FILE", "FSL gradient directions.  [default: beside SCAN]")]
Grad = Annotated[
    Path | None, option("FILE", "An MRtrix, Camino or DtiStudio gradient table, in place of FSL's.")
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
        """Load tensors, ODFs or peaks."""
        return tw.load_field(path, **given(self))


@dataclass
class TractOptions:
    """How to read streamlines."""

    reference: Annotated[
        Path | None, option("IMAGE", "Reference image, if the tractogram records no grid.")
    ] = None
    vtk_space: VtkSpace = None

    def load(self, path: Path) -> "tw.Tractogram":
        """Load a tractogram."""
        return tw.load_tractogram(path, **given(self))


@dataclass
class WeightedTractOptions(TractOptions):
    """How to read streamlines."""

    weights: Weights = None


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
        Option(help="Scale b-values by the squared bvec norms.  [default: as the table suggests]"),
    ] = None
    rejected: Annotated[
        Path | None,
        option(
            "FILE",
            "A CSV file of volume,slice to leave out, counting from 0.  [default: "
            "NAME.rejected.csv beside SCAN]",
        ),
    ] = None
    raw_shape: Annotated[str | None, option("X,Y,Z", "Dimensions of a headerless raw file.")] = None
    raw_voxel_size: Annotated[str | None, option("X,Y,Z", "Voxel size of a raw file, in mm.")] = (
        None
    )
    raw_dtype: Annotated[
        str | None, option("NAME", "Data type of a raw file, such as float32.  [default: uint16]")
    ] = None
    raw_order: Annotated[
        str | None,
        option("NAME", "Interleaving of a raw file: volume, slice or voxel.  [default: volume]"),
    ] = None
    raw_orientation: Annotated[
        str | None, option("CODE", "Axis codes of a raw file.  [default: LPS]")
    ] = None
    reference: Annotated[
        Path | None, option("IMAGE", "Gives its affine to a file that has none.")
    ] = None
    allow_outside: AllowOutside = False

    def arguments(self) -> dict[str, Any]:
        """Return the options as the library's keywords."""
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

    def load(self, paths: list[Path], meanwhile: str = "numba") -> "tw.Scan":
        """Load the scan. Inflating it leaves the interpreter free to import a module meanwhile."""
        load = tw.load_scan
        import nibabel  # noqa: F401  # or this import would take the time that is meant for that

        threading.Thread(target=import_module, args=(meanwhile,)).start()
        return load(*paths, **self.arguments())


class CorrectOptions(Flags, options=CORRECTING):
    """Motion, eddy current and distortion correction."""

    magnitude: Annotated[
        Path | None, option("IMAGE", "The field map's magnitude.  [default: beside it]")
    ] = None
    fieldmap_units: Annotated[
        str | None, option("NAME", "Hz, rad/s or T, for a field map without a sidecar.")
    ] = None
    echo_difference: Annotated[
        float | None,
        option("SECONDS", "Echo time difference of a phase difference map without a sidecar."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the options as the library's keywords."""
        options = given(self)
        names = {
            "magnitude": "magnitude",
            "fieldmap_units": "units",
            "echo_difference": "echo_difference",
        }
        fieldmap_options = {
            keyword: options.pop(flag) for flag, keyword in names.items() if flag in options
        }
        # What is no file may name a series of an exam.
        if "fieldmap" in options and (fieldmap_options or options["fieldmap"].exists()):
            options["fieldmap"] = tw.load_fieldmap(options["fieldmap"], **fieldmap_options)
        elif fieldmap_options:
            raise OptionError(
                "--magnitude, --fieldmap-units and --echo-difference need --fieldmap."
            )
        return options


class ModelOptions(Flags, options=[*of_methods(MODELS), SMOOTH, SMOOTHING], without=["seed"]):
    """Options of each --model other than tensor."""


class FitOptions(Flags, options=[MASK, *(step.option for step in STEPS), *FITTING]):
    """Preprocessing and fitting."""


def fit_arguments(
    fitting: Flags, correcting: CorrectOptions, model: ModelOptions, seed: int
) -> dict[str, Any]:
    """Join the groups of a fit's flags into the keywords that the library takes."""
    options = fitting.arguments()
    model_options = model.arguments()
    if seed and "seed" in MODELS.defaults(options.get("model", MODEL.default)):
        model_options["seed"] = seed
    maps = " ".join(options.get("maps", ())).replace(",", " ").lower().split()
    correct = correcting.arguments() or options.get("correct", False)
    return {**options, "maps": maps, "correct": correct, "model_options": model_options}


@dataclass
class AtlasOptions:
    """Bundle atlas."""

    atlas: Annotated[
        Path | None,
        option(
            "DIR",
            "A folder from atlas build, or of tractograms with an image; or hcp1065, which is "
            "downloaded once.  [default: Tractwise's own]",
        ),
    ] = None
    atlas_reference: Annotated[
        Path | None,
        option("IMAGE", "The atlas's reference image.  [default: the one in its folder]"),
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
    """Tractography."""


Skip = Annotated[
    list[str] | None, option("NAME...", f"With --full, leave out any of: {', '.join(SKIPPABLE)}.")
]


def skipped_steps(skip: list[str] | None, options: dict[str, Any]) -> list[str]:
    """Add CSD if the default model was typed, since --full would replace it."""
    return [*split(skip), *(["csd"] if was_typed("model") and "model" not in options else [])]
