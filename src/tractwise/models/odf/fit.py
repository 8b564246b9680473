"""Fitting any model for crossing fibers, a block of voxels at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._numerics.harmonics.basis import SMOOTHINGS, order_of
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, check_choice, check_range
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array
from tractwise.core.gradients import require_b0
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.peaks import Peaks
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.models._protocol import Sampled
from tractwise.models.methods import CROSSING_MODELS
from tractwise.models.tensor.fit import fit_tensors
from tractwise.quality.mask import mask_for


@papers.cites(*CROSSING_MODELS.papers)
def fit_odfs(
    scan: Scan,
    *,
    model: str = "csd",
    mask: Region | None = None,
    tensors: TensorField | None = None,
    smooth: float = 0.0,
    smoothing: str = "heat",
    **options: Any,
) -> OdfField:
    """Fit a model that can hold several fibers in a voxel.

    Parameters
    ----------
    scan : Scan
        It needs 15 or more well-spread directions. Rejected slices are filled in from the tensors.
    model : str, optional
        ``"csd"``: constrained spherical deconvolution. ``"qball"``: the Funk-Radon transform.
        ``"wavelet"``: that, sharpened. ``"pas"``: persistent angular structure. ``"sparse"``: a few
        of many fixed tensors. ``"tdf"``: a probability over tensors. ``"spf"``: several shells in
        one basis. ``"axon-radius"``: cylinders of one radius, which needs the gradients' `timing`.
        If those all lie in one plane, it takes the fibers to be normal to it, and fits no tensors.
    mask : Image or Sphere, optional
        Where to fit; by default the brain mask.
    tensors : TensorField, optional
        From `fit_tensors` of this scan, in place of `mask`.
    smooth, smoothing : optional
        The `time` and `scheme` of `OdfField.smoothed`.
    **options
        The model's own. The first four have `shell`, a b-value in s/mm²; all but ``"pas"``,
        ``"sparse"`` and ``"tdf"`` have `order`, by default the highest up to 8 that the directions
        determine well. ``"csd"``: `response`, a single fiber's zonal harmonics. ``"qball"``:
        `solid_angle` and `regularization`. ``"wavelet"``: `wavelet_threshold`, in SDs of the noise.
        ``"pas"``: `pas_radius`, unitless. ``"sparse"``: `sparsity`, in SDs of the noise, and
        `diffusivities`, along and across a fiber in mm²/s.
        ``"spf"``: `radial_order`, `rician`, `spatial` (the
        penalty's weight), `sigma` (the noise), `diffusion_time` (s), and `displacement` (mm), which
        gives the propagator's profile at that distance in place of the ODF.
        ``"axon-radius"``: the priors' `max_radius` (μm) and `axon_fraction` (a mean and SD), the
        posterior's `samples`, and `seed`.

    Returns
    -------
    OdfField
        With its `tensors`, `peaks`, `maps` and `settings`.
    """
    build = CROSSING_MODELS.get(model, **options)
    check_range("smooth", smooth, 0)
    check_choice("smoothing", smoothing, SMOOTHINGS)
    has_tensors = tensors is not None or needs_tensors(model, scan)
    tensors = tensors or (fit_tensors(scan, mask=mask) if has_tensors else _stand_ins(scan, mask))
    if not tensors.grid.matches(scan.grid) or tensors.s0 is None:
        raise DataError(f"The tensors are not a fit of {scan.name}.")
    sampled = Sampled(scan, tensors, model)
    solver = build(sampled)
    parts, images = blocks(len(sampled), solver.block), {}

    def store(name: str, rows: Array, some: slice) -> None:
        rows = rows.reshape(len(rows), -1)
        if name not in images:
            images[name] = np.zeros((*scan.grid.shape, rows.shape[1]), np.float32, order="F")
        flat_volumes(images[name])[:, tensors._voxels[some]] = np.nan_to_num(
            rows.T, posinf=0, neginf=0
        )

    for some, solved in zip(parts, in_order(solver.solve, parts), strict=True):
        for name, rows in {"odf": solved.harmonics, "peaks": solved.peaks, **solved.maps}.items():
            if rows is not None:
                store(name, rows, some)
        report_progress(f"Fitting {model}", some.stop / len(sampled))
    data, peaks = images.pop("odf"), images.pop("peaks", None)
    shared: dict[str, Any] = {"mask": tensors.mask, "tensors": tensors if has_tensors else None}
    settings = {**CROSSING_MODELS.defaults(model), **options, **solver.settings}
    odfs = OdfField(
        data,
        scan.affine,
        own_peaks=None if peaks is None else Peaks(peaks, scan.affine, **shared),
        maps={
            k: Image(v[..., 0] if v.shape[3] == 1 else v, scan.affine, k) for k, v in images.items()
        },
        settings={"model": model, **settings, "order": order_of(data.shape[3])},
        **shared,
    )
    if not smooth:
        return odfs
    settings = {**odfs.settings, "smooth": smooth, "smoothing": smoothing}
    return replace(odfs.smoothed(smooth, scheme=smoothing), settings=settings)


def needs_tensors(model: str, scan: Scan) -> bool:
    """Tell whether a fit starts from tensors. Gradients across the fibers alone give none."""
    if model != "axon-radius":
        return True
    from tractwise.models.axon_radius._model import is_across

    return not is_across(scan.gradients)


def _stand_ins(scan: Scan, mask: Region | None) -> TensorField:
    """Return isotropic tensors of the mean ADC, to number the voxels and fill in bad values."""
    require_b0(scan.gradients, f"A fit of {scan.name}")
    inside, bvals = mask_for(scan, mask), scan.gradients.bvals
    with np.errstate(divide="ignore", invalid="ignore"):
        decays = -np.log(scan.data[inside.data] / scan.b0.data[inside.data, None])
    adc = np.nan_to_num(decays, posinf=0, neginf=0).sum(axis=1) / bvals.sum()
    data = np.zeros((*scan.grid.shape, 6), np.float32)
    data[inside.data, :3] = adc[:, None]
    return TensorField(data, scan.affine, mask=inside, s0=scan.b0)
