"""The report on one scan: a page that needs no other file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.findings import Finding
from tractwise._runtime.threads import run_all
from tractwise.core.image import Image
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.figures._streamlines import streamline_picture
from tractwise.figures.change import Change, change_pictures
from tractwise.figures.pages import data_url, render_page
from tractwise.figures.plots import eddy_plot, motion_plot, scheme_plot, slices_plot
from tractwise.figures.render import render
from tractwise.figures.slices import mosaic, tight_bounds
from tractwise.figures.views import VIEWS
from tractwise.quality.summary import ScanCheck

_BEST_KNOWN = "arcuate", "corticospinal", "cingulum", "uncinate", "inferior_longitudinal", "forceps"


@dataclass(frozen=True)
class ReportText:
    """The words of a report."""

    findings: Sequence[Finding]
    notices: Sequence[str]
    facts: Mapping[str, str]
    methods: str
    papers: Sequence[str]
    bundles: Sequence[Mapping[str, Any]] = ()
    plan: Sequence[str] = ()


def scan_report(
    scan: Scan,
    tensors: TensorField,
    sample: Tractogram,
    check: ScanCheck,
    text: ReportText,
    change: Change | None = None,
    further: Mapping[str, Picture.Image] | None = None,
    bundles: Mapping[str, Tractogram] | None = None,
) -> str:
    """Return the page, with `sample` as the streamlines to draw."""
    inside = tensors.mask.data
    bounds = tight_bounds(tensors.mask)
    brightest = float(np.clip(np.quantile(tensors.fa.data[inside], 0.98), 0.2, 0.7))
    colored = partial(mosaic, tensors.color_fa, bounds, window=(0, brightest), gamma=0.85)
    outlined = partial(
        mosaic,
        scan.b0,
        bounds,
        margin=0.1,
        window=(0, float(np.quantile(scan.b0.data[inside], 0.97))),
        gamma=0.6,  # shows the scalp, which is dim
        outline=Image(inside.view(np.uint8), tensors.affine),
    )
    drawn = partial(streamline_picture, sample, bounds, size=(480, 480))
    pictures: dict[str, Callable[[], Picture.Image]] = {
        "color_axial": colored,
        "color_coronal": partial(colored, plane="coronal", count=6),
        "mask_axial": outlined,
        "mask_coronal": partial(outlined, plane="coronal", count=6),
        **{
            f"slab_{plane}": partial(drawn, plane=plane, slab=np.ptp(bounds) / 14, under=tensors.fa)
            for plane in VIEWS
        },
    }
    if change is not None:
        pictures |= change_pictures(change, scan, tensors, bounds, brightest)
    pictures |= {name: picture.copy for name, picture in (further or {}).items()}
    in_3d = partial(render, tensors, view=("left", "top", "front"), size=560)
    pictures["tracts"] = in_3d(sample).copy
    if bundles:
        pictures["bundles_3d"] = in_3d(_best_known(bundles), count=400).copy
    encoded = run_all(lambda draw: data_url(draw(), "JPEG"), list(pictures.values()), "Drawing")
    charts = {
        "scheme": scheme_plot(scan.gradients),
        "slices": slices_plot(check.fit.rejected),
        "motion": motion_plot(check.motion),
    }
    if change is not None and "eddy" in change.correction.steps:
        charts["eddy"] = eddy_plot(change.correction.eddy)
    return render_page(
        "report.html",
        name=scan.name,
        text=text,
        drawn=len(sample),
        is_corrected=check.is_corrected,
        pictures=dict(zip(pictures, encoded, strict=True))
        | {name: data_url(chart, "PNG") for name, chart in charts.items()},
    )


def _best_known(bundles: Mapping[str, Tractogram]) -> dict[str, Tractogram]:
    """Choose a few bundles, since all together would hide each other."""
    names = [name for name in bundles if name.startswith(_BEST_KNOWN)] or list(bundles)[:14]
    return {name: bundles[name] for name in names}
