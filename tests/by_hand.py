"""Files written byte by byte from each format's description, without the code under test."""

import gzip
import struct
from pathlib import Path

import nibabel
import numpy as np

LAS = np.array([[-2.0, 0, 0, 10], [0, 2.5, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
BVALS = np.array([0.0] + [1000] * 6)
BVECS = (
    np.array([(0, 0, 0), (3, 4, 0), (0, 3, 4), (4, 0, 3), (-3, 4, 0), (0, -3, 4), (4, 0, -3)]) / 5
)
WORLD = BVECS * (-1, 1, 1)
DATA = np.arange(1, 4 * 3 * 2 * 7 + 1, dtype=np.int16).reshape(4, 3, 2, 7)


def lines(rows, separator=" "):
    return "".join(separator.join(f"{x:.10g}" for x in row) + "\n" for row in np.atleast_2d(rows))


def nifti(
    name="dwi.nii", data=DATA, bvals=BVALS, bvecs=BVECS, affine=LAS, kind=nibabel.Nifti1Image
):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(kind(data, affine), path)
    if bvals is not None:
        stem = path.name.split(".")[0]
        path.with_name(f"{stem}.bval").write_text(lines(bvals))
        path.with_name(f"{stem}.bvec").write_text(lines(np.transpose(bvecs)))
    return path


def nrrd(
    name="dwi.nrrd", axis=3, space="left-posterior-superior", frame=None, pairs=None, **fields
):
    signs = np.array([-1 if word in ("left", "posterior") else 1 for word in space.split("-")])
    frame = np.eye(3) if frame is None else frame
    vectors = ["(" + lines(signs * column, ",").strip() + ")" for column in LAS[:3].T]
    data = np.moveaxis(DATA, 3, axis)
    header = {
        "type": "short",
        "dimension": 4,
        "space": space,
        "sizes": lines(data.shape).strip(),
        "space directions": " ".join([*vectors[:axis], "none", *vectors[axis:3]]),
        "kinds": " ".join(["space"] * axis + ["list"] + ["space"] * (3 - axis)),
        "endian": "big",
        "encoding": "raw",
        "space origin": vectors[3],
        "measurement frame": " ".join(f"({lines(column, ',').strip()})" for column in frame.T),
        **{key.replace("_", " "): value for key, value in fields.items()},
    }
    if pairs is None:
        pairs = {f"gradient_{n:04d}": lines(g).strip() for n, g in enumerate(WORLD * signs @ frame)}
    text = "NRRD0005\n" + "".join(f"{key}: {value}\n" for key, value in header.items())
    text += "modality:=DWMRI\nDWMRI_b-value:=1000\n" + "".join(
        f"DWMRI_{k}:={v}\n" for k, v in pairs.items()
    )
    body = data.astype(">i2").tobytes("F")
    body = gzip.compress(body, mtime=0) if header["encoding"] == "gzip" else body
    body = lines(data.ravel("F")).encode() if header["encoding"] == "ascii" else body
    Path(name).write_bytes(text.encode() + (b"" if "data file" in header else b"\n" + body))
    return Path(name)


def mif(name="dwi.mif", file=None, dim="4,3,2,7"):
    transform = np.c_[LAS[:3, :3] / (2, 2.5, 3), LAS[:3, 3]]
    text = f"mrtrix image\ndim: {dim}\nvox: 2,2.5,3,nan\nlayout: -0,+3,-2,+1\ndatatype: Int16BE\n"
    text += "".join(f"transform: {lines(row, ',')}" for row in transform) + "scaling: -3,0.5\n"
    text += "".join(f"dw_scheme: {lines(row, ',')}" for row in np.c_[WORLD, BVALS])
    text = (text + f"file: {file or '. 600'}\nEND\n").replace("\n", "\r\n").encode()
    body = (2 * DATA + 6)[::-1, :, ::-1].transpose(0, 3, 2, 1).astype(">i2").tobytes("F")
    Path(name).write_bytes(text if file else text.ljust(600, b"\0") + body)
    return Path(name), body


def dtistudio_table(vectors=BVECS):
    return "".join(f"    {n}: {lines(g, ', ')}" for n, g in enumerate(vectors))


def dpf(files=("dwi.rec",), order="Gradient_By_Gradient", plane=1, flipped=0):
    stored = DATA if order == "Gradient_By_Gradient" else DATA.transpose(0, 1, 3, 2)
    Path("dwi.rec").write_bytes(stored.astype("<u2").tobytes("F"))
    Path("dwi.dpf").write_text(
        "Begin:\n  ImageWidth: 4\n  ImageHeight: 3\n  ImageSlices: 2\n\n  ProcSliceStart: 0\n"
        "  ProcSliceEnd: 1\n  FieldOfView(X): 8.0\n  FieldOfView(Y): 7.5\n  SliceThickness: 3.0\n"
        f"  SliceOrientation: {plane}\n  SliceSequencing: {flipped}\n  B-Value: 1000\n"
        f"  Begin_Of_Gradient_Table:\n{dtistudio_table()}  End_Of_Gradient_Table:\n"
        + "".join(f"  InputImgFile: {file}\n" for file in files)
        + f"  InputImgOrder:  {order}\nEnd:\n\n*** End of File ***\n"
    )
    return Path("dwi.dpf")


def parrec(rng):
    """Eight volumes, the last a trace that shares the b0's gradient number, in shuffled rows."""
    general = {
        "Max. number of slices/locations": 2,
        "Max. number of echoes": 1,
        "Max. number of dynamics": 1,
        "Angulation midslice(ap,fh,rl)[degr]": "0 0 0",
        "Off Centre midslice(ap,fh,rl) [mm]": "0 0 0",
        "Repetition time [ms]": 1000,
        "Diffusion         <0=no 1=yes> ?": 1,
        "Max. number of diffusion values": 2,
        "Max. number of gradient orients": 7,
    }
    rows, images = [], []
    for index, place in enumerate(rng.permutation(16)):
        volume, z = divmod(place, 2)
        x, y, up = WORLD[volume % 7]
        gain = 1 + place % 3  # FP = (PV * RS + RI) / (RS * SS), and each row has its own
        images.append((DATA[:, :, z, volume % 7] * gain + 2).astype("<u2").tobytes("F"))
        rows.append(
            f"{z + 1} 1 1 1 0 1 {index} 16 100 4 3 -10 5 {gain} 0 0 0 0 0 0 0 0 2.5 0.5 0 1 0 2 "
            f"2 2.5 90 0 0 {1000 * (volume > 0)} 1 90 0 0 0 27 0 {1 + (volume > 0)} "
            f"{volume % 7 or 7} 0 0 {-y} {up} {-x} 1\n"
        )
    Path("dwi.PAR").write_text(
        "# CLINICAL TRYOUT             Research image export tool     V4.2\n"
        + "".join(f".    {key} :   {value}\n" for key, value in general.items())
        + "".join(rng.permutation(rows))
    )
    Path("dwi.REC").write_bytes(b"".join(images))
    return Path("dwi.PAR")


def fiber_dat(fibers, tag=b"FiberDat", count=None):
    count = len(fibers) if count is None else count
    content = struct.pack(
        "<8s2if3i3f2b8s", tag, count, -1, -1, 4, 3, 2, 2, 2.5, 3, 1, 0, b"2005"
    ).ljust(128, b"\0")
    for fiber in fibers:
        content += struct.pack("<i4B2i", len(fiber), 1, 9, 8, 7, 0, len(fiber) - 1)
        content += np.array(fiber, "<f4").tobytes()
    Path("fibers.dat").write_bytes(content)
    return Path("fibers.dat")


def vtk(title="vtk output", version=3):
    """One line of points 2 and 0, and one of point 1, with a tensor at each."""
    cells = "LINES 2 5\n2 2 0\n1 1\n"
    if version == 5:
        cells = "LINES 3 3\nOFFSETS vtktypeint64\n0 2 3\nCONNECTIVITY vtktypeint64\n2 0 1\n"
    Path("lines.vtk").write_text(
        f"# vtk DataFile Version {version}.1\n{title}\nASCII\nDATASET POLYDATA\nPOINTS 3 float\n"
        "1 2 3 4 5 6\n7 8 9\nMETADATA\nINFORMATION 0\n\n"
        f"{cells}CELL_DATA 2\nSCALARS my%20id int\nLOOKUP_TABLE default\n5 6\n"
        "POINT_DATA 3\nTENSORS tensors float\n" + "9 1 2 1 8 3 2 3 7\n" * 3
    )
    return Path("lines.vtk")
