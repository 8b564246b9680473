"""Writes an example of each stored format: python tests/stored/make.py tests/stored/NUMBER

Every later release must open what an earlier one wrote. So when a format changes, add a folder,
keep in it the formats that changed, and never write an existing one again.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import tractwise as tw
from tractwise.cli._main import execute
from tractwise.viewer import _workspace as ws

AFFINE = np.array([[-2.0, 0, 0, 17], [0, 2, 0, -17], [0, 0, 2, -17], [0, 0, 0, 1]])
GRID = tw.Grid((18, 18, 18), AFFINE)
FIBER = np.array([1, 2, 2]) / 3


def do(line):
    assert execute([*line.split(), "--quiet"]) == 0


def scan():
    """A ball of fibers, with diffusivities of 1.7e-3 and 0.3e-3."""
    table = tw.simulate.gradient_scheme(30)
    table = tw.Gradients(table.bvals, table.directions, timing=np.tile((0.01, 0.03), (31, 1)))
    signal = 1000 * np.exp(-table.bvals * (0.3e-3 + 1.4e-3 * (table.directions @ FIBER) ** 2))
    inside = np.linalg.norm(GRID.centers(), axis=-1) < 15
    rejected = np.zeros((31, 18), bool)
    rejected[4, 7] = True
    facts = {"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.05}
    return tw.Scan(inside[..., None] * signal, AFFINE, table, rejected=rejected, metadata=facts)


def streamlines():
    """Lines along y, 12 on the left and 6 on the right."""
    lines = [[(x, y, z) for y in range(-9, 10)] for x in (-9, -7, -5, -3, 3, 5) for z in (-1, 1, 3)]
    return tw.Tractogram.from_streamlines(
        lines,
        grid=GRID,
        streamline_data={"number": np.arange(18, dtype=np.float32)},
        groups={"left": np.arange(12), "right": np.arange(12, 18)},
        group_data={"left": {"color": np.array([255, 128, 0], np.uint8)}},
    )


def transforms():
    """A quarter turn about z and a shift; the deformable ones first add (x / 10, 0, 0)."""
    matrix = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]
    fixed = tw.Grid((5, 5, 5), np.diag([4.0, 4, 4, 1]))
    grids = {"fixed": fixed, "moving": GRID, "agreement": 0.75}
    bend = tw.Image(fixed.centers() * (0.1, 0, 0), fixed.affine)
    for name in "linear.tfm", "linear.mat":
        tw.save(tw.Transform(matrix, **grids), f"transforms/{name}")
    for name in "bent.h5", "bent.nii.gz":
        tw.save(tw.Transform(matrix, displacement=bend, **grids), f"transforms/{name}")


def workspace(lines):
    """A bundle for each kind of region, computed streamlines, and a new fit of FA 1."""
    mask, computed, fit = (f"{n:016}{end}" for n, end in enumerate((".nii.gz", ".tck", ".nii.gz")))
    tw.save(tw.Image(GRID.centers()[..., 0] < 0, AFFINE), Path("assets", mask))
    tw.save(lines[:3], Path("assets", computed))
    tw.save(
        tw.TensorField(np.tile((0, 1e-3, 0, 0, 0, 0), (*GRID.shape, 1)), AFFINE),
        Path("assets", fit),
    )
    oval = ws.Oval(((2, 1, 0), (6, 1, 2)))
    steps = {
        "sphere": [("and", ws.Ball((4, 0, 1), 4))],
        "rectangle": [("and", ws.Rectangle(((-10, 1, -2), (-6, 1, 2))))],
        "polygon": [("not", ws.Polygon(((-4, 1, -2), (4, 1, -2), (4, 1, 4), (-4, 1, 4))))],
        "mask or oval": [("and", ws.Mask(mask, "Left")), ("or", oval)],
    }
    bundles = [
        ws.Bundle(str(n), name, "lines.tck", "#ff8000", steps=tuple(ws.Edit(*s) for s in own))
        for n, (name, own) in enumerate(steps.items())
    ]
    bundles.append(ws.Bundle("4", "computed", "Tracked", visible=False, shift=(1, 0, 0)))
    stroke = ws.Stroke(((-10, 4.5, 0), (0, 4.5, 0)), (0, 0, 1))
    dab = ws.Dab(((-9, -9, 1), (-5, -9, 1)), (0, 0, 1), 0.5)
    edits = ws.Edit("trim", stroke), ws.Edit("ends", ws.Brush((dab,)), "Painted")
    bundles.append(ws.Bundle("5", "cleaned", "lines.tck", steps=edits, max_length=15))
    content = ws.Workspace(
        ws.FORMAT_VERSION,
        ("/study/fit", "/study/lines.tck"),
        shape=GRID.shape,
        affine=tuple(AFFINE.ravel().tolist()),
        sources=("lines.tck", "Tracked"),
        added=(ws.Added("Tracked", computed, "tractwise track"),),
        fit=fit,
        dissection=ws.Dissection(tuple(bundles), rejected=((4, 7),)),
        look=ws.Look("0", (ws.Shown("fa", window=(0, 1)),), "coronal", cursor=(1, 3, 5), zoom=2),
    )
    ws.write_workspace(Path("workspace.tws"), content, Path("assets"))
    shutil.rmtree("assets")


def cohort():
    """Of a scan's results, keep those that the cohort reads again."""
    do("cohort bids cohort participant --atlas atlas --count 50")
    for file in Path("cohort/sub-a/dwi").iterdir():
        if not file.name.endswith(("provenance.json", ".csv")):
            file.unlink()
    for file in Path("cohort").rglob("*.json"):
        file.write_text(file.read_text().replace(str(Path.cwd()), "/study"))


def write_all():
    tw.save(scan(), "bids/sub-a/dwi/sub-a_dwi.nii.gz")
    do("fit bids/sub-a/dwi/sub-a_dwi.nii.gz -o fit --model csd --order 6")
    for tool in "fsl", "dipy", "ants":
        tw.save(tw.load_tensors("fit"), f"fields/tensor_{tool}.nii.gz", tensor_format=tool)
    tw.save(tw.load_field("fit"), "fields/odf_dipy.nii.gz", odf_format="dipy")
    lines = streamlines()
    for ending in "tck", "trx", "tcs":
        tw.save(lines, f"lines.{ending}")
    do("atlas build lines.trx --reference fit -o atlas --credit Generated")
    do("classify train lines.trx -o classifier.npz --trees 3")
    do("classify apply classifier.npz lines.tck -o named --no-align")
    do("simulate phantom straight -o truth --directions 6")
    for unread in "named/bundles.png", *Path("truth").glob("dwi.*"):
        Path(unread).unlink()
    transforms()
    workspace(lines)
    cohort()


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_all()
        shutil.copytree(".", target)
