"""How images, streamlines and findings show themselves in a notebook."""

import io
from collections.abc import Sequence
from contextlib import suppress

from PIL import Image as Picture

from tractwise._runtime.errors import TractwiseError
from tractwise._runtime.findings import Finding
from tractwise.core.image import Image, OnGrid
from tractwise.core.odf_field import Field
from tractwise.core.tractogram import Tractogram
from tractwise.figures.pages import render_page
from tractwise.figures.render import render
from tractwise.figures.slices import is_color

_SIDE = 280  # pixels
_DRAWN = 10_000  # streamlines


def slices_png(content: OnGrid) -> bytes | None:
    """Draw three slices: of a field its color FA, and of several volumes the first."""
    if not isinstance(content, Field):
        is_whole = isinstance(content, Image) and is_color(content)
        first = content.data.reshape(*content.grid.shape, -1, order="F")[..., 0]
        content = Image(content.data if is_whole else first, content.affine)
    with suppress(TractwiseError):  # the notebook then shows its text
        return _png(render(content, size=_SIDE))
    return None


def tubes_png(tracts: Tractogram) -> bytes | None:
    """Draw a sample from three sides."""
    with suppress(TractwiseError):
        sample = tracts[:: len(tracts) // _DRAWN + 1]
        return _png(render(sample, view=("left", "top", "front"), size=_SIDE))
    return None


def findings_html(title: str, findings: Sequence[Finding]) -> str:
    """Return a table."""
    return render_page("findings.html", title=title, findings=findings)


def _png(picture: Picture.Image) -> bytes:
    stored = io.BytesIO()
    picture.save(stored, "PNG")
    return stored.getvalue()
