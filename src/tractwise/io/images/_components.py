"""Which component of the complex signal an image holds: magnitude, phase, real or imaginary."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tractwise.io.files import stem

_IN_NAME = {"phase": "PHASE", "real": "REAL", "imag": "IMAGINARY"}  # BIDS's part entity
_LETTERS = {"P": "PHASE", "R": "REAL", "I": "IMAGINARY"}  # the third value of ImageType


def component(metadata: Mapping[str, Any], path: Path) -> str:
    """Return MAGNITUDE, PHASE, REAL or IMAGINARY, by an image's metadata and name."""
    if part := re.search(r"(?:^|_)part-(phase|real|imag)(?:_|$)", stem(path)):
        return _IN_NAME[part[1]]
    words = _image_type(metadata)
    said = [*words, str(metadata.get("ComplexImageComponent")).upper()]
    said += [_LETTERS.get(word, "") for word in words[2:3]]
    return next((name for name in _IN_NAME.values() if name in said), "MAGNITUDE")


def with_component(metadata: Mapping[str, Any], path: Path) -> Mapping[str, Any]:
    """Return metadata whose ImageType names the component, unless that is the magnitude."""
    name = component(metadata, path)
    if name == "MAGNITUDE":
        return metadata
    words = [word for word in _image_type(metadata) if word != "MAGNITUDE"]
    return {**metadata, "ImageType": words if name in words else [*words, name]}


def _image_type(metadata: Mapping[str, Any]) -> list[str]:
    return re.findall(r"\w+", str(metadata.get("ImageType") or "").upper())
