"""All checks of a scan."""

from dataclasses import replace

import numpy as np

from tractwise._runtime.findings import caution, collect_findings, record, repeat, tell
from tractwise._runtime.types import AnyPath
from tractwise.core.regions import Region
from tractwise.core.scale import anatomy_scale
from tractwise.core.scan import WARNINGS, Scan
from tractwise.io.images.scans import as_scan
from tractwise.models.fit import ModelFit
from tractwise.models.tensor.fit import fit_tensors
from tractwise.quality.gradient_check import check_table_of
from tractwise.quality.motion import b0_offset, estimate_motion
from tractwise.quality.noise import estimate_noise
from tractwise.quality.signal import check_phase_encodings, require_magnitude, signal_findings
from tractwise.quality.summary import ScanCheck
from tractwise.workflows._fit import Fitted

_MAX_B0_OFFSET = 6.0  # mm, in an adult


def check_scan(scan: Scan | AnyPath, *, mask: Region | None = None) -> ScanCheck:
    """Look for a wrong gradient table, outlier slices, motion and noise. Nothing is changed.

    Parameters
    ----------
    scan : Scan or path
        A path goes to `load_scan`.
    mask : Image or Sphere, optional
        Where to look; by default the brain mask.

    Returns
    -------
    ScanCheck
    """
    with collect_findings():
        scan = as_scan(scan)
        repeat(scan.metadata.get(WARNINGS))
        require_magnitude(scan)
        check_phase_encodings(scan)
        tensors = fit_tensors(scan, mask=mask)
        for finding in signal_findings(scan, tensors, None):
            tell(finding)
        return check_fitted(
            Fitted(scan, tensors, check_table_of(scan, tensors), ModelFit(tensors), scan)
        )


def check_fitted(fitted: Fitted) -> ScanCheck:
    """Make the checks that a fit does not, and join them with the findings so far."""
    scan, mask = fitted.raw, fitted.tensors.mask
    assert fitted.tensors.fit is not None
    is_corrected = fitted.correction is not None and "motion" in fitted.correction.steps
    noise = estimate_noise(scan, mask=mask)
    check = ScanCheck(
        scheme=fitted.scan.gradients,
        gradients=fitted.gradients,
        fit=fitted.tensors.fit,
        motion=fitted.correction.motion if is_corrected else estimate_motion(scan, mask=mask),  # type: ignore[union-attr]
        noise=noise,
        snr=float(np.median(scan.b0.data[mask.data])) / noise if noise else np.inf,
        mask_voxels=int(mask.data.sum()),
        voxel_size=scan.grid.voxel_volume ** (1 / 3),
        is_corrected=is_corrected,
    )
    offset = 0.0 if is_corrected else b0_offset(scan, mask)
    if offset > _MAX_B0_OFFSET * anatomy_scale(mask):
        caution(
            "Motion",
            f"The weighted volumes lie {offset:.2g} mm from the b0, which spoils FA and MD at "
            "edges. `correct` takes it out.",
        )
    with collect_findings() as findings:
        own = check.findings
        record(own)
        if check._motion().level == "note":
            tell(check._motion())
        return replace(check, _others=tuple(one for one in findings if one not in own))
