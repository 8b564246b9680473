"""Reading and writing a million streamlines."""

import nibabel

import tractwise as tw
from harness import BRAIN, HEAD, apart, in_process, table, versus


def main():
    apart(write_inputs)
    table(HEAD, rows())


def rows():
    for ending, (name, read, write) in RIVALS.items():
        for work, ours, theirs in ("Read", our_read, read), ("Write", our_write, write):
            rival = in_process(theirs, ending, repeats=1, warm=False)
            yield versus(f"{work} .{ending}", in_process(ours, ending), name, rival)


def write_inputs():
    tracts = tw.track(tw.fit_tensors(tw.load_scan(BRAIN)), count=1_000_000)
    for ending in ("tck", "trk", "trx", "vtk"):
        tw.save(tw.Tractogram(tracts.points, tracts.offsets, grid=tracts.grid), f"in.{ending}")


def our_read(ending):
    return lambda: tw.load_tractogram(f"in.{ending}")


def nibabel_read(ending):
    return lambda: nibabel.streamlines.load(f"in.{ending}")


def our_write(ending):
    tracts = tw.load_tractogram(f"in.{ending}")
    return lambda: tw.save(tracts, f"out.{ending}", force=True)


def nibabel_write(ending):
    file = nibabel.streamlines.load(f"in.{ending}")
    return lambda: file.save(f"out.{ending}")


def trx_read(ending):
    """Read into memory, as ours does. Only to map the file takes it no time."""
    from trx.trx_file_memmap import load

    return lambda: load(f"in.{ending}").to_memory()


def trx_write(ending):
    from trx.trx_file_memmap import save

    file = trx_read(ending)()
    return lambda: save(file, f"out.{ending}")


def vtk_read(ending):
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader

    reader = vtkPolyDataReader(file_name=f"in.{ending}")
    return lambda: reader.update().output


def vtk_write(ending):
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

    writer = vtkPolyDataWriter(file_name=f"out.{ending}", input_data=vtk_read(ending)())
    writer.SetFileTypeToBinary()
    return writer.Write


RIVALS = {
    "tck": ("nibabel", nibabel_read, nibabel_write),
    "trk": ("nibabel", nibabel_read, nibabel_write),
    "trx": ("trx-python", trx_read, trx_write),
    "vtk": ("VTK", vtk_read, vtk_write),
}
