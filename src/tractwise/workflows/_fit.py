"""The first half of the main job: from a scan to checked tensors and their maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from tractwise._runtime.errors import OptionError, check_choice
from tractwise._runtime.messages import notice
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.regions import Region, region_name
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.io.images.odfs import write_response
from tractwise.io.images.scans import as_scan
from tractwise.io.images.sidecars import write_rejected
from tractwise.io.save import write
from tractwise.models.methods import CROSSING_MODELS, ESTIMATORS, MODELS
from tractwise.models.tensor.fit import fit_tensors, tensor_volumes
from tractwise.models.tensor.signal_maps import check_map, compute_map
from tractwise.prepare.denoise.denoise import denoise as denoised
from tractwise.prepare.denoise.methods import DENOISERS
from tractwise.quality.gradient_check import GradientCheck, check_gradients
from tractwise.quality.mask import mask_for
from tractwise.quality.slices import find_bad_slices
from tractwise.workflows._folder import Folder, output_folder

if TYPE_CHECKING:
    from tractwise.prepare.correction.apply import Correction

TENSOR_MAPS = ("s0", "fa", "md", "ad", "rd", "v1", "color_fa")
_REJECTED = "rejected_slices.csv"
EDITABLE = ("mask.nii.gz", _REJECTED)  # users mend these in place, and fit again
_CROSSING = ("odf.nii.gz", "odf.json", "peaks.nii.gz", "peaks.json", "gfa.nii.gz")
_SMOOTHING = ("smooth", "smoothing")
_CORRECTED = ("corrected.nii.gz", "corrected.bval", "corrected.bvec", "motion.csv")


@dataclass(frozen=True)
class FitSettings:
    """The options of `fit`, checked on creation."""

    denoise: str | None
    correct: bool | Mapping[str, Any]
    model: str
    estimator: str
    max_b: float | None
    reject_slices: bool
    fix_gradients: bool
    maps: Sequence[str]
    model_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.denoise is not None:
            check_choice("denoising method", self.denoise, tuple(DENOISERS))
        check_choice("model", self.model, tuple(MODELS))
        if self.model != "tensor":
            CROSSING_MODELS.get(
                self.model, **{k: v for k, v in self.options.items() if k not in _SMOOTHING}
            )
        elif self.options:
            raise OptionError(f"The model tensor has no option {next(iter(self.options))!r}.")
        check_choice("estimator", self.estimator, tuple(ESTIMATORS))
        extra = [self.maps] if isinstance(self.maps, str) else self.maps
        names = [
            name for name in dict.fromkeys([*TENSOR_MAPS, *extra]) if name not in ("mask", "tensor")
        ]
        for name in names:
            check_map(name)
        object.__setattr__(self, "maps", names)

    @property
    def options(self) -> Mapping[str, Any]:
        """Those of the model."""
        return self.model_options or {}

    @property
    def correction(self) -> Mapping[str, Any] | None:
        """The options of the correction, if there is to be one."""
        if isinstance(self.correct, Mapping):
            return self.correct
        return {} if self.correct else None

    @property
    def files(self) -> list[str]:
        """What a fit writes."""
        return [
            *(f"{name}.nii.gz" for name in ("mask", "tensor", *self.maps)),
            "tensor.json",
            _REJECTED,
            *(() if self.model == "tensor" else _CROSSING),
            *(() if self.correction is None else _CORRECTED),
        ]


@dataclass(frozen=True)
class Fitted:
    """A scan as it was fitted, and the result."""

    scan: Scan
    tensors: TensorField
    gradients: GradientCheck
    fix: str | None = None
    raw: Scan | None = None  # before any denoising or correction
    correction: "Correction | None" = None
    odfs: OdfField | None = None


def fit(
    scan: Scan | AnyPath,
    output: AnyPath,
    *,
    mask: Region | None = None,
    denoise: str | None = None,
    correct: bool | Mapping[str, Any] = False,
    model: str = "tensor",
    model_options: Mapping[str, Any] | None = None,
    estimator: str = "weighted",
    max_b: float | None = None,
    reject_slices: bool = True,
    fix_gradients: bool = False,
    maps: Sequence[str] = (),
    force: bool = False,
) -> TensorField | OdfField:
    """Fit a scan, check its gradient table, and write a folder of maps.

    Parameters
    ----------
    scan : Scan or path
        A path goes to `load_scan`.
    output : path
        The folder. It gets ``mask``, ``tensor``, ``s0``, ``fa``, ``md``, ``ad``, ``rd``, ``v1`` and
        ``color_fa`` as .nii.gz, ``rejected_slices.csv`` and ``provenance.json``: all, or nothing.
    mask, estimator, max_b, reject_slices : optional
        As for `fit_tensors`.
    denoise : str, optional
        A method of `tractwise.denoise` to apply first, at its defaults. The mask and the bad
        slices are found before it.
    correct : bool or mapping, optional
        Then correct motion and eddy currents, and also write ``corrected.nii.gz`` and
        ``motion.csv``. A mapping holds options of `tractwise.prepare.estimate_correction`, where
        a path may stand for an image: ``{"reverse": "b0_PA.nii.gz"}``.
    model : str, optional
        ``"tensor"``, or one of `fit_odfs`, which adds ``odf``, ``peaks``, ``gfa`` and its own maps.
    model_options : mapping, optional
        The options of `fit_odfs`, such as `order`.
    fix_gradients : bool, optional
        Apply the flip or swap that the gradient check finds, instead of only warning of it.
    maps : sequence of str, optional
        Further maps to write; see `compute_map`.
    force : bool, optional
        Replace existing files.

    Returns
    -------
    TensorField or OdfField
    """
    settings = FitSettings(
        denoise, correct, model, estimator, max_b, reject_slices, fix_gradients, maps, model_options
    )
    with output_folder(
        output, settings.files, "tractwise.workflows.fit", force, editable=EDITABLE
    ) as folder:
        scan = as_scan(scan)
        if settings.model != "tensor":
            from tractwise.models.odf.fit import needs_tensors

            if not needs_tensors(settings.model, scan):
                return _without_tensors(folder, scan, mask, settings)
        fitted = fit_into(folder, scan, mask, settings)
    return fitted.odfs or fitted.tensors


def fit_into(folder: Folder, scan: Scan, mask: Region | None, settings: FitSettings) -> Fitted:
    """Fit a scan and write its maps."""
    options: dict[str, Any] = {
        key: getattr(settings, key) for key in ("estimator", "max_b", "reject_slices")
    }
    tensor_volumes(scan, settings.max_b)
    raw, inside, correction = scan, mask_for(scan, mask), None
    if settings.correction is not None:
        from tractwise.workflows.correct import measure_correction

        correction = measure_correction(raw, {"mask": inside, **settings.correction}, folder)
    if settings.denoise is not None:
        if settings.reject_slices and scan.rejected is None and correction is None:
            scan = replace(scan, rejected=find_bad_slices(scan, mask=inside))
        scan = denoised(scan, method=settings.denoise)
        folder.parameters["denoising"] = scan.metadata["Denoising"]
        folder.papers.append(DENOISERS.paper(settings.denoise))
    if correction is not None:
        scan = correction.apply(scan, reject_slices=settings.reject_slices)
        inside = mask_for(scan, mask)
    tensors = fit_tensors(scan, mask=inside, **options)
    assert tensors.fit is not None
    rejected = tensors.fit.rejected
    fitted = Fitted(scan, tensors, check_gradients(tensors), None, raw, correction)
    if not fitted.gradients.ok and settings.fix_gradients:
        fix = fitted.gradients.fix
        notice(f"The gradient table was changed, as asked: its bvec rows are now {fix}.")
        raw = fitted.gradients.apply(raw)  # the head's turns apply to the right table
        table = raw.gradients if correction is None else correction.turned(raw.gradients)
        scan = replace(scan, gradients=table, rejected=rejected)
        tensors = fit_tensors(scan, mask=tensors.mask, **options)
        fitted = Fitted(scan, tensors, check_gradients(tensors), fix, raw, correction)
    if not fitted.gradients.ok:
        notice(str(fitted.gradients), grave=True)

    def write_map(name: str) -> None:
        ready: dict[str, Image | TensorField] = {"mask": tensors.mask, "tensor": tensors}
        write(ready.get(name) or compute_map(name, scan, tensors), folder.stage / f"{name}.nii.gz")

    run_all(write_map, ["tensor", "mask", *settings.maps], "Writing maps")
    write_rejected(folder.stage / _REJECTED, rejected)
    if correction is not None:
        found = {
            "corrected.nii.gz": replace(scan, rejected=rejected),
            "motion.csv": correction.table(),
        }
        shifts = correction.displacement
        folder.write(found | ({"displacement.nii.gz": shifts} if shifts else {}))
    folder.parameters |= {
        "scan": scan.name,
        "b0_threshold": scan.gradients.b0_threshold,
        "mask": "automatic" if mask is None else region_name(mask),
        **vars(settings),
        "correct": correction is not None,
        "gradient_fix": fitted.fix,
    }
    folder.papers += [MODELS.paper("tensor"), ESTIMATORS.paper(settings.estimator)]
    if settings.model == "tensor":
        return fitted
    return replace(fitted, odfs=_crossing_into(folder, scan, settings, tensors=tensors))


def _without_tensors(
    folder: Folder, scan: Scan, mask: Region | None, settings: FitSettings
) -> OdfField:
    if settings.denoise or settings.correction is not None or settings.fix_gradients:
        raise OptionError(
            f"The gradients of {scan.name} lie in one plane, so it can only be fitted as it is. "
            "Leave out --denoise, --correct and --fix-gradients."
        )
    odfs = _crossing_into(folder, scan, settings, mask=mask)
    folder.write({"mask.nii.gz": odfs.mask})
    named = "automatic" if mask is None else region_name(mask)
    folder.parameters |= {"scan": scan.name, "mask": named, "model": settings.model}
    return odfs


def _crossing_into(folder: Folder, scan: Scan, settings: FitSettings, **where: Any) -> OdfField:
    from tractwise.models.odf.fit import fit_odfs

    odfs = fit_odfs(scan, model=settings.model, **where, **settings.options)
    maps = {"odf": odfs, "peaks": odfs.peaks, "gfa": odfs.gfa, **odfs.maps}
    folder.write({f"{name}.nii.gz": content for name, content in maps.items()})
    if "response" in odfs.settings:
        write_response(
            folder.stage / "response.txt", odfs.settings["response"], odfs.settings["shell"]
        )
    folder.parameters["model_options"] = dict(odfs.settings)
    folder.papers.append(MODELS.paper(settings.model))
    return odfs
