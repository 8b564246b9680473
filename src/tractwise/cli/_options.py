"""Arguments and groups of options that several commands have."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tractwise as tw
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise._runtime.errors import OptionError
from tractwise.cli._command import given
from tractwise.models.methods import ESTIMATORS, MODELS
from tractwise.prepare.denoise.methods import DENOISERS
from tractwise.tracking.methods import TRACKERS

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


def numbers(name: str, text: str, form: str) -> list[float]:
    """Read the value of an option that is written as `form` is, such as X,Y,Z."""
    with suppress(ValueError):
        if len(values := [float(part) for part in text.split(",")]) == form.count(",") + 1:
            return values
    raise OptionError(f"--{name.replace('_', '-')} takes the numbers {form}, not {text!r}.")


Scans = Annotated[
    list[Path],
    Argument(metavar="SCAN", help="The scan. Several are joined as one."),
]
Field = Annotated[Path, Argument(metavar="FIELD", help="The fitted scan.")]
OutputFolder = Annotated[Path, option("DIR", "The folder to write.", "--output", "-o")]
Mask = Annotated[str | None, option("REGION", "Work only within this.  [default: the brain]")]
VtkSpace = Annotated[str | None, option("NAME", "ras or lps, for a VTK file that does not say.")]
AllowOutside = Annotated[
    bool, Option("--allow-outside", help="Let a header name a data file outside its folder.")
]
Seed = Annotated[int, option("N", "Fixes the random numbers.")]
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


@dataclass
class CorrectOptions:
    """How to correct a scan."""

    fieldmap: Annotated[
        Path | None, option("FILE", "Undo EPI distortion by a field map, or its phase difference.")
    ] = None
    reverse: Annotated[
        Path | None, option("SCAN", "Undo it by a b0 or scan of the opposite phase encoding.")
    ] = None
    anatomy: Annotated[Path | None, option("IMAGE", "Undo it by registration to a T1 or T2.")] = (
        None
    )
    phase_encoding: Annotated[
        str | None, option("AXIS", "i, j, k, i-, j- or k-.  [default: from the JSON file]")
    ] = None
    readout_time: Annotated[
        float | None, option("SECONDS", "The total readout time.  [default: from the JSON file]")
    ] = None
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
    motion: Annotated[bool, Option(help="Correct head motion.")] = True
    eddy: Annotated[bool, Option(help="With motion, also correct eddy currents.")] = True

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        options = given(self)
        names = {
            "magnitude": "magnitude",
            "fieldmap_units": "units",
            "echo_difference": "echo_difference",
        }
        own = {theirs: options.pop(ours) for ours, theirs in names.items() if ours in options}
        if self.fieldmap is not None:
            options["fieldmap"] = tw.load_fieldmap(self.fieldmap, **own)
        elif own:
            raise OptionError(
                "--magnitude, --fieldmap-units and --echo-difference need --fieldmap."
            )
        return options


@dataclass
class ModelOptions:
    """For the --model that is named, other than tensor."""

    shell: Annotated[
        float | None,
        option("B", "csd, qball, wavelet, pas: the shell to fit.  [default: the highest]"),
    ] = None
    order: Annotated[
        int | None,
        option(
            "L", "The highest order of the harmonics; even.  [default: up to 8, by the directions]"
        ),
    ] = None
    response: Annotated[
        Path | None,
        option(
            "FILE", "csd: a single fiber's response, as MRtrix3 writes it.  [default: measured]"
        ),
    ] = None
    solid_angle: Annotated[
        bool, Option("--solid-angle", help="qball: use the sharper, solid-angle variant.")
    ] = False
    regularization: Annotated[
        float | None, option("X", "qball: the weight of the ODF's smoothness.  [default: 0.006]")
    ] = None
    wavelet_threshold: Annotated[
        float | None,
        option("SD", "wavelet: drop details under so many SDs of the noise.  [default: 1]"),
    ] = None
    pas_radius: Annotated[
        float | None, option("R", "pas: the paper's unitless r.  [default: 1.4; more at a high b]")
    ] = None
    sparsity: Annotated[
        float | None,
        option("SD", "sparse: the penalty on fibers, in SDs of the noise.  [default: 1]"),
    ] = None
    diffusivities: Annotated[
        str | None, option("ALONG,ACROSS", "sparse: a fiber's, in mm²/s.  [default: 2e-3,0.5e-3]")
    ] = None
    radial_order: Annotated[
        int | None,
        option("N", "spf: the highest order across shells.  [default: the number of shells]"),
    ] = None
    rician: Annotated[bool, Option(help="spf: use the Rician likelihood.")] = True
    spatial: Annotated[
        float | None, option("X", "spf: the weight of smoothness between voxels.  [default: 1]")
    ] = None
    sigma: Annotated[
        float | None, option("X", "spf: the noise's SD, in signal units.  [default: measured]")
    ] = None
    diffusion_time: Annotated[
        float | None, option("SECONDS", "spf: the time that water diffuses.  [default: 0.025]")
    ] = None
    displacement: Annotated[
        float | None,
        option("MM", "spf: write the propagator at this distance, such as 0.005, as the ODF."),
    ] = None
    max_radius: Annotated[
        float | None, option("UM", "axon-radius: the largest radius, in μm.  [default: 30]")
    ] = None
    axon_fraction: Annotated[
        str | None,
        option(
            "MEAN,SD",
            "axon-radius: the prior on the axons' share; SD 1 is flat.  [default: 0.65,0.15]",
        ),
    ] = None
    samples: Annotated[
        int | None, option("N", "axon-radius: draws from each voxel's posterior.  [default: 1500]")
    ] = None
    smooth: Annotated[
        float | None,
        option("T", "Smooth each ODF over its sphere for this unitless time; 0.01 is mild."),
    ] = None
    smoothing: Annotated[str, option("NAME", "The scheme of --smooth: heat, first or second.")] = (
        "heat"
    )

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        options = given(self)
        if self.response is not None:
            options["response"] = tw.io.load_response(self.response)
        if self.diffusivities is not None:
            options["diffusivities"] = numbers("diffusivities", self.diffusivities, "ALONG,ACROSS")
        if self.axon_fraction is not None:
            options["axon_fraction"] = numbers("axon-fraction", self.axon_fraction, "MEAN,SD")
        return options


@dataclass
class FitOptions:
    """How to fit a scan."""

    mask: Mask = None
    denoise: Annotated[str | None, option("NAME", f"Denoise first, by one of: {DENOISERS}.")] = None
    correct: Annotated[
        bool,
        Option(
            "--correct",
            help="Correct motion and eddy currents first. Any option of the next group implies it.",
        ),
    ] = False
    model: Annotated[
        str,
        option(
            "NAME",
            "What to fit in each voxel; all but tensor can hold crossing fibers. One of: "
            f"{MODELS}.",
        ),
    ] = "tensor"
    estimator: Annotated[str, option("NAME", f"How to fit tensors. One of: {ESTIMATORS}.")] = (
        "weighted"
    )
    max_b: Annotated[
        float | None, option("B", "Fit tensors only to the shells up to this b.  [default: all]")
    ] = None
    maps: Annotated[
        list[str] | None,
        option(
            "NAME...",
            "Further maps to write, such as: ra vr mode ga trace l1 v3 adc residual_rms "
            "color_planar_v3",
        ),
    ] = None
    reject_slices: Annotated[bool, Option(help="Find and leave out corrupt slice images.")] = True
    fix_gradients: Annotated[
        bool, Option("--fix-gradients", help="Apply the flip or swap that the check finds.")
    ] = False

    def arguments(
        self, correcting: CorrectOptions, model: ModelOptions, seed: int
    ) -> dict[str, Any]:
        """Return them as the library takes them."""
        seeded = {"seed": seed} if seed and "seed" in MODELS.defaults(self.model) else {}
        correct = correcting.arguments() or self.correct
        maps = [name.lower() for text in self.maps or () for name in text.replace(",", " ").split()]
        return {
            **given(self),
            "mask": region(self.mask),
            "maps": maps,
            "correct": correct,
            "model_options": model.arguments() | seeded,
        }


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


@dataclass
class TrackOptions:
    """How to track."""

    method: Annotated[
        str | None,
        option(
            "NAME",
            f"One of: {TRACKERS}. The last three need ODFs or peaks.  [default: streamline; on"
            " ODFs, odf]",
        ),
    ] = None
    interpolation: Annotated[
        str | None,
        option("NAME", f"Of tensors between voxels. One of: {INTERPOLATORS}.  [default: linear]"),
    ] = None
    sharpness: Annotated[
        float | None, option("A", "sigmoid interpolation: its greatest steepness.  [default: 10]")
    ] = None
    integrator: Annotated[
        str | None, option("NAME", "euler, rk2 or rk4.  [default: rk2; bayesian: euler]")
    ] = None
    seeds: Annotated[
        str | None, option("REGION", "Where to start.  [default: every voxel over --min-fa]")
    ] = None
    seeds_per_voxel: Annotated[int, option("N", "One is the voxel's center; more are random.")] = 1
    count: Annotated[int | None, option("N", "Seed at random until N streamlines are kept.")] = None
    target: Annotated[
        list[str] | None,
        option("REGION", "Keep only streamlines that pass through it. Repeatable."),
    ] = None
    step: Annotated[
        float | None, option("MM", "The length of a step.  [default: half a voxel]")
    ] = None
    max_angle: Annotated[float, option("DEG", "Stop at a sharper turn between steps.")] = 45.0
    min_fa: Annotated[
        float | None,
        option("X", "Stop below this FA.  [default: 0.2; on ODFs, an eighth of the highest]"),
    ] = None
    min_amplitude: Annotated[
        float | None,
        option("X", "On ODFs, stop at a peak under this share of the highest.  [default: 0.1]"),
    ] = None
    cone: Annotated[
        float | None, option("DEG", "probabilistic: draw each step within this.  [default: 25]")
    ] = None
    min_length: Annotated[float, option("MM", "Drop shorter streamlines.")] = 10.0
    max_length: Annotated[float, option("MM", "Stop at this length.")] = 300.0
    v1_weight: Annotated[
        float | None,
        option("F", "tend: the share of the tensor's main axis in a step.  [default: 0.3]"),
    ] = None
    deflection: Annotated[
        float | None,
        option("G", "tend: the share of the deflected direction in the rest.  [default: 1]"),
    ] = None
    guide: Annotated[Path | None, option("TRACTS", "guided: the fibers to keep to.")] = None
    guide_angle: Annotated[
        float | None,
        option("DEG", "guided: how far the tensor's axis may stray from them.  [default: 25]"),
    ] = None
    guide_distance: Annotated[
        float | None, option("MM", "guided: how far they reach.  [default: 12]")
    ] = None
    seed: Seed = 0

    def arguments(self) -> dict[str, Any]:
        """Return them as the library takes them."""
        targets = [tw.load_region(text) for text in self.target or ()]
        guide = {"guide": tw.load_tractogram(self.guide)} if self.guide else {}
        return {**given(self), "seeds": region(self.seeds), "target": targets, **guide}
