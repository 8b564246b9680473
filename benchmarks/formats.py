"""Reading and writing a million streamlines."""

import nibabel

import tractwise as tw
from harness import BRAIN, HEAD, alone, apart, in_process, table, versus


def main():
    apart(write_inputs)
    table(HEAD, rows())


def rows():
    for ending in ("tck", "trk"):
        for work, ours, theirs in (
            ("Read", our_read, nibabel_read),
            ("Write", our_write, nibabel_write),
        ):
            rival = in_process(theirs, ending, repeats=1, warm=False)
            yield versus(f"{work} .{ending}", in_process(ours, ending), "nibabel", rival)
    for ending in ("trx", "vtk"):
        yield alone(f"Read .{ending}", in_process(our_read, ending))
        yield alone(f"Write .{ending}", in_process(our_write, ending))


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
