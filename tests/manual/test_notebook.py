"""The example notebook, in a real kernel."""

import base64
import io
from pathlib import Path

import nbformat
import numpy as np
import PIL.Image
from nbclient import NotebookClient


def test_the_notebook_runs_and_shows_pictures_tables_and_the_viewer(monkeypatch):
    for name in "XDG_STATE_HOME", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR":
        monkeypatch.setenv(name, str(Path(name).resolve()))
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/example.ipynb", 4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    check, *pictures, table, viewer = [output.data for output in outputs if "data" in output]
    assert "Gradient table" in check["text/html"] and len(check["text/plain"]) < 1200
    assert len(pictures) == 4 and "<table" in table["text/html"]
    for picture in pictures:
        pixels = np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(picture["image/png"]))))
        assert 0.05 < (pixels != pixels[-1, -1]).any(axis=2).mean() < 0.9
    assert viewer["text/html"].startswith('<iframe src="http://127.0.0.1:')
