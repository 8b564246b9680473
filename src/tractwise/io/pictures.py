"""Pictures and plots."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OutputError
from tractwise.io.files import extension

PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pdf")
PLOTS = (*PICTURES, ".svg")
_DOTS_PER_INCH = 300


def write_picture(path: Path, picture: Any) -> None:
    """Write a picture of Pillow's."""
    _check(path, "a picture", PICTURES)
    if picture.mode == "RGBA" and extension(path) in (".jpg", ".jpeg", ".pdf"):
        raise OutputError(f"{path.name} cannot have a clear background. End it in .png or .tif")
    options: dict[str, Any] = {"dpi": (_DOTS_PER_INCH,) * 2}
    if extension(path) in (".tif", ".tiff"):
        options["compression"] = "tiff_lzw"
    else:
        options |= {"compress_level": 2, "quality": 92, "subsampling": 0}
    with _in_memory(path) as stream:
        picture.save(stream, **options)


def write_plot(path: Path, figure: Any) -> None:
    """Write a figure of Matplotlib's. In PDF and SVG its lines stay lines, and its text text."""
    from matplotlib import rc_context

    _check(path, "a plot", PLOTS)
    undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(extension(path))
    options = {"metadata": undated, "dpi": _DOTS_PER_INCH} if undated else {"dpi": 150}
    with (
        rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "tractwise"}),
        _in_memory(path) as stream,
    ):
        figure.savefig(stream, format=extension(path)[1:], **options)


@contextmanager
def _in_memory(path: Path) -> Iterator[BytesIO]:
    """Encode first: on a full disk, Pillow cuts a JPEG short in silence, and a PDF crashes."""
    stream = BytesIO()
    stream.name = path.name  # from which Pillow takes the format
    yield stream
    path.write_bytes(stream.getbuffer())


def _check(path: Path, kind: str, endings: tuple[str, ...]) -> None:
    if extension(path) not in endings:
        raise OutputError(f"Cannot write {kind} to {path.name}: end it in {', '.join(endings)}")
