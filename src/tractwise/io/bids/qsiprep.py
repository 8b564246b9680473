"""QSIPrep's scans, whose .bvec follows the image's LPS axes without FSL's reversal of x."""

from contextlib import suppress
from pathlib import Path

from tractwise._runtime.errors import FileError
from tractwise.io.bids.layout import description_of, name_parts
from tractwise.io.text import read_json


def is_from_qsiprep(path: Path) -> bool | None:
    """Tell whether QSIPrep wrote a scan; None if it is named so, but no dataset says."""
    entities = name_parts(path)[1]
    if entities.get("desc") != "preproc":
        return False
    if file := description_of(path):
        with suppress(FileError):
            about = read_json(file)
            if makers := about.get("GeneratedBy") or about.get("PipelineDescription"):
                return "qsiprep" in str(makers).lower()
    return None if entities.get("space") in ("ACPC", "T1w") else False
