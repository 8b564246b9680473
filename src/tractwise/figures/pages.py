"""Pages from templates, and the pictures in them."""

import base64
import io
from typing import Any

import jinja2
from PIL import Image as Picture

from tractwise._version import __version__


def render_page(template: str, **content: Any) -> str:
    """Fill a template. Every value is escaped, so users' text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **content)


def data_url(picture: Picture.Image, kind: str) -> str:
    """Encode a picture for an ``img`` element."""
    stored = io.BytesIO()
    picture.save(stored, kind, **({"quality": 90, "subsampling": 0} if kind == "JPEG" else {}))
    return f"data:image/{kind.lower()};base64,{base64.b64encode(stored.getvalue()).decode()}"
