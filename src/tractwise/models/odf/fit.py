"""Fitting ODFs or FODs, by any model that gives them."""

from typing import Any

from tractwise._runtime import papers
from tractwise._runtime.errors import check_choice
from tractwise._runtime.public import options_of
from tractwise.core.odf_field import OdfField
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.models.fit import fit_model
from tractwise.models.methods import MODELS, SMOOTH, SMOOTHING, odf_models


@options_of(MODELS)
@papers.cites(*(MODELS[name].paper for name in odf_models()))
def fit_odfs(
    scan: Scan,
    *,
    model: str = "csd",
    mask: Region | None = None,
    tensors: TensorField | None = None,
    smooth: float = SMOOTH.default,
    smoothing: str = SMOOTHING.default,
    **options: Any,
) -> OdfField:
    """Fit a model that can hold several fibers in a voxel.

    Parameters
    ----------
    scan : Scan
        It needs 15 or more well-spread directions. Rejected slices are filled in from the tensors.
    model : str, optional
        ``"csd"``: constrained spherical deconvolution. ``"msmt"``: the same for white matter, gray
        matter and CSF, from all shells. ``"qball"``: the Funk-Radon transform.
        ``"wavelet"``: Q-ball, sharpened. ``"pas"``: persistent angular structure. ``"sparse"``: a
        few atoms of a dictionary of tensors. ``"tdf"``: the tensor distribution function.
        ``"spf"``: the spherical polar Fourier basis, for several shells. ``"axon-radius"``:
        cylinders of one radius, which needs the gradients' `timing`. If the gradients all lie in
        one plane, it takes the fibers to be normal to it, and fits no tensors.
    mask : Image or Sphere, optional
        Where to fit; by default the brain mask.
    tensors : TensorField, optional
        From `fit_tensors` of this scan, in place of `mask`.
    smooth, smoothing : optional
        The `time` and `scheme` of `OdfField.smoothed`.
    **options
        The model's own. ``"csd"``, ``"qball"``, ``"wavelet"`` and ``"pas"`` have `shell`, a b-value
        in s/mm². All but ``"pas"``, ``"sparse"`` and ``"tdf"`` have `order` (lmax), by default the
        highest up to 8 that the directions determine well.
        ``"csd"``: `response`, the single-fiber response as zonal harmonics.
        ``"msmt"``: `response`, `gm_response` and `csf_response`, with a row per shell; and
        `normalize`, which makes the tissues' sum the same throughout the brain and across scans.
        ``"qball"``: `solid_angle` and `regularization`.
        ``"wavelet"``: `wavelet_threshold`, in SDs of the noise.
        ``"pas"``: `pas_radius`, unitless.
        ``"sparse"``: `sparsity`, in SDs of the noise, and a fiber's axial and radial
        `diffusivities`, in mm²/s.
        ``"spf"``: `radial_order`, `rician`, `spatial` (the penalty's weight), `sigma` (the noise),
        `diffusion_time` (s), and `displacement` (mm), which gives the propagator's profile at that
        distance in place of the ODF.
        ``"axon-radius"``: the priors' `max_radius` (μm) and `axon_fraction` (a mean and SD), the
        posterior's `samples`, and `seed`.

    Returns
    -------
    OdfField
        With its `tensors`, `peaks`, `maps` and `settings`.
    """
    check_choice("crossing-fiber model", model, odf_models())
    options |= {"smooth": smooth, "smoothing": smoothing}
    odfs = fit_model(scan, model, options, mask=mask, tensors=tensors).field
    assert isinstance(odfs, OdfField)
    return odfs
