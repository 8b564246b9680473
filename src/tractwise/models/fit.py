"""Fitting any model, a block of voxels at a time."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._numerics.harmonics.basis import SMOOTHINGS, lmax_of
from tractwise._runtime.errors import DataError, OptionError, check_choice, check_range
from tractwise._runtime.messages import report_progress
from tractwise._runtime.papers import author_and_year
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array
from tractwise.core.gradients import require_b0
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.peaks import Peaks
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.models._protocol import MaskedSignal, Solver
from tractwise.models.methods import MODELS, SMOOTH, SMOOTHING, Model
from tractwise.models.tensor.fit import fit_tensors
from tractwise.quality.mask import mask_for

_ODF_FILES = ("odf.nii.gz", "odf.json", "peaks.nii.gz", "peaks.json", "gfa.nii.gz")


class ModelFit(NamedTuple):
    """What a model adds to the tensors. `field` is what to track on."""

    field: TensorField | OdfField
    maps: Mapping[str, Image] = {}
    texts: Mapping[str, str] = {}
    settings: Mapping[str, Any] = {}
    papers: Sequence[str] = ()
    sentence: str = ""

    def files(self) -> dict[str, Any]:
        """Return what to write, by file name."""
        images: dict[str, Any] = dict(self.maps)
        if isinstance(self.field, OdfField):
            images |= {"odf": self.field, "peaks": self.field.peaks, "gfa": self.field.gfa}
        return {**{f"{name}.nii.gz": image for name, image in images.items()}, **self.texts}


def register_model(
    name: str, function: Callable[..., Solver], *, paper: str = "", has_odfs: bool = True
) -> None:
    """Add a voxel model of your own to `fit_odfs`, `run` and `workflows.fit`, in this process.

    Parameters
    ----------
    name : str
        What to give as `model`: lower-case letters, digits and hyphens.
    function : callable
        From a `MaskedSignal` to a `Solver`. Its keyword-only arguments are its options.
    paper : str, optional
        The citation, for the provenance and the report.
    has_odfs : bool, optional
        False if it gives maps alone. Tracking then follows the tensors.
    """
    if not re.fullmatch(r"[a-z][a-z0-9-]*", name) or name in list(MODELS):
        raise OptionError(f"A model needs a new name of lower-case letters, not {name!r}.")
    if not callable(function):
        raise OptionError(f"A model is a function, not a {type(function).__name__}.")
    MODELS.add(name, Model(function, paper, tracked_on="odfs" if has_odfs else "tensors"))


def model_files(model: str) -> Sequence[str]:
    """Name the files that a model is sure to add."""
    return _ODF_FILES if MODELS[model].has_odfs else ()


def check_model(model: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown model, or an option that it does not have."""
    traits = MODELS[model]
    odf_options = (SMOOTH.name, SMOOTHING.name) if traits.has_odfs else ()
    if traits.has_solver:
        MODELS.get(model, **{k: v for k, v in options.items() if k not in odf_options})
    elif options:
        raise OptionError(f"The model {model} has no option {next(iter(options))!r}.")
    check_range("smooth", options.get("smooth", SMOOTH.default), 0)
    check_choice("smoothing", options.get("smoothing", SMOOTHING.default), SMOOTHINGS)


def check_shells(model: str, scan: Scan) -> None:
    """Refuse a scan whose shells the model cannot use."""
    if check := MODELS[model].check_shells:
        MODELS.load(check)(scan)


def needs_tensors(model: str, scan: Scan) -> bool:
    """Tell whether a fit of this scan starts from tensors."""
    skips = MODELS[model].skips_tensors
    return not (skips and MODELS.load(skips)(scan.gradients))


def fit_model(
    scan: Scan,
    model: str,
    options: Mapping[str, Any],
    *,
    mask: Region | None = None,
    tensors: TensorField | None = None,
) -> ModelFit:
    """Fit a model within `mask`, or where the scan's `tensors` are."""
    check_model(model, options)
    traits, model_options = MODELS[model], dict(options)
    if tensors is None and needs_tensors(model, scan):
        tensors = fit_tensors(scan, mask=mask)
    masked = MaskedSignal(scan, tensors or _isotropic(scan, mask), model)
    if not masked.tensors.grid.matches(scan.grid) or masked.tensors.s0 is None:
        raise DataError(f"The tensors are not a fit of {scan.name}.")
    if not traits.has_solver:
        return ModelFit(masked.tensors)

    time, scheme = (model_options.pop(o.name, o.default) for o in (SMOOTH, SMOOTHING))
    solver = MODELS.get(model, **model_options)(masked)
    images = _solve(masked, solver)
    sh, peaks = images.pop("odf", None), images.pop("peaks", None)
    maps = {
        k: Image(v[..., 0] if v.shape[3] == 1 else v, scan.affine, k) for k, v in images.items()
    }
    settings = {"model": model, **MODELS.defaults(model), **model_options, **solver.settings}
    followed: TensorField | OdfField = masked.tensors
    if traits.has_odfs:
        if sh is None:
            raise DataError(f"The model {model} gave no SH. Register it with has_odfs=False.")
        settings["order"] = lmax_of(sh.shape[3])
        shared: dict[str, Any] = {"mask": masked.tensors.mask, "tensors": tensors}
        own_peaks = None if peaks is None else Peaks(peaks, scan.affine, **shared)
        followed = OdfField(
            sh, scan.affine, own_peaks=own_peaks, maps=maps, settings=settings, **shared
        )
        if time:
            settings = {**settings, "smooth": time, "smoothing": scheme}
            followed = replace(followed.smoothed(time, scheme=scheme), settings=settings)
    sentence = " ".join([_sentence(traits, settings), *solver.sentences])
    return ModelFit(
        followed, maps, solver.files, settings, [traits.paper, *solver.papers], sentence
    )


def _solve(masked: MaskedSignal, solver: Solver) -> dict[str, Array]:
    """Return all that the solver gives, as 4D arrays on the scan's grid."""
    parts, images = blocks(len(masked), solver.block), {}
    for part, result in zip(parts, in_order(solver.solve, parts), strict=True):
        for name, rows in {"odf": result.sh, "peaks": result.peaks, **result.maps}.items():
            if rows is None:
                continue
            columns = np.nan_to_num(np.reshape(rows, (len(rows), -1)).T, posinf=0, neginf=0)
            if name not in images:
                shape = (*masked.scan.grid.shape, len(columns))
                images[name] = np.zeros(shape, np.float32, order="F")
            flat_volumes(images[name])[:, masked.tensors._voxels[part]] = columns
        report_progress(f"Fitting {masked.model}", part.stop / len(masked))
    return images


def _sentence(traits: Model, settings: Mapping[str, Any]) -> str:
    cited = f" ({author_and_year(traits.paper)})" if traits.paper else ""
    sentence = traits.words + cited
    if not traits.words:
        sentence = f"The “{settings['model']}” model{cited} was fitted"
    if settings.get("shell"):
        sentence += f", using the shell at b={settings['shell']:.0f} s/mm²"
    if traits.tracked_on == "odfs":
        sentence += f", with spherical harmonics up to lmax = {settings['order']}"
    return f"{sentence}."


def _isotropic(scan: Scan, mask: Region | None) -> TensorField:
    """Return isotropic tensors of the mean ADC, to number the voxels and fill in bad values."""
    require_b0(scan.gradients, f"A fit of {scan.name}")
    inside, bvals = mask_for(scan, mask), scan.gradients.bvals
    with np.errstate(divide="ignore", invalid="ignore"):
        decays = -np.log(scan.data[inside.data] / scan.b0.data[inside.data, None])
    adc = np.nan_to_num(decays, posinf=0, neginf=0).sum(axis=1) / bvals.sum()
    data = np.zeros((*scan.grid.shape, 6), np.float32)
    data[inside.data, :3] = adc[:, None]
    return TensorField(data, scan.affine, mask=inside, s0=scan.b0)
