"""Whether `connect` tells joined regions from unjoined ones."""

import logging
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

import tractwise as tw
from harness import DATA, table
from tractwise._runtime.threads import run_all

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import anatomy

# No head is in both sets.
CHOSEN_ON = (
    "brain/dwi.nii.gz",
    "brain_ap_pa/dwi_AP.nii.gz",
    "brain_ap_pa/dwi_PA.nii.gz",
    "vendors/canon/classic/dicom",
    "vendors/canon/enhanced/dicom",
)
HELD_OUT = (
    "brain_rescan/ortho.nii.gz",
    "brain_rescan/2axis.nii.gz",
    "head_positions/HFS_dwi.nii.gz",
    "head_positions/HFDL_dwi.nii.gz",
    "vendors/philips/classic/dicom",
)
# `gtract` and `volumetric` report the routes that the first two accept.
OTHER_METHODS = ("graph-search", "fast-marching", "prior")
FIBERCUP = ("acq-averaged_b-1500", "acq-1_b-2000", "acq-2_b-2000")
STREAMLINES = 200_000
FOUND = ("Joined, found", "Unjoined, found")


def main():
    logging.disable()
    head = ("Scan", "Model", *FOUND, "Streamlines: joined", "Unjoined")
    for title, names in ("held out", HELD_OUT), ("used to choose the limits", CHOSEN_ON):
        print(f"\nScans {title}:")
        table(head, brains(names))
    table(("FiberCup", "Model", *FOUND, "The false pairs"), fibercup())
    print("\nThe other methods, on the tensors of one scan of each held-out head:")
    table(("Method", *FOUND), other_methods())


@cache
def fitted(name):
    """Give a scan's fields by model, and its joined and unjoined pairs of spheres."""
    scan = tw.load_scan(DATA / name)
    fields = {"tensor": tw.fit_tensors(scan)}
    try:
        fields["csd"] = tw.fit_odfs(scan, model="csd")
    except tw.TractwiseError as error:
        if "directions" not in str(error):
            raise
    placed = anatomy.placed_regions(fields["tensor"])
    return fields, [
        [(placed[a], placed[b]) for a, b in pairs if a in placed and b in placed]
        for pairs in (anatomy.JOINED.values(), anatomy.unjoined())
    ]


def are_connected(field, pairs, **options):
    return run_all(lambda ends: bool(tw.connect(field, ends, **options).routes), pairs)


def are_tracked(tracts, pairs):
    return [len(tw.select(tracts, include=ends)) > 0 for ends in pairs]


def share(found):
    return f"{sum(found)} of {len(found)} ({np.mean(found):.1%})"


def brains(names):
    totals = defaultdict(list)
    for name in names:
        fields, kinds = fitted(name)
        for model, field in fields.items():
            tracts = tw.track(field, count=STREAMLINES)
            found = [are_connected(field, pairs, count=1) for pairs in kinds]
            found += [are_tracked(tracts, pairs) for pairs in kinds]
            totals[model].append(found)
            yield f"`{name}`", model, *(f"{sum(own)} of {len(own)}" for own in found)
    for model, rows in totals.items():
        yield "**All**", model, *(share(np.concatenate(own)) for own in zip(*rows, strict=True))


def fibercup():
    for acquisition in FIBERCUP:
        for model, fit, options in (
            ("csd", tw.fit_odfs, {}),
            ("tensor", tw.fit_tensors, {"min_fa": anatomy.FIBERCUP_MIN_FA}),
        ):
            field, ends = anatomy.fibercup(acquisition, fit), anatomy.FIBERCUP_ENDS
            joined, unjoined = (
                are_connected(field, [(ends[a], ends[b]) for a, b in pairs], **options)
                for pairs in (anatomy.FIBERCUP_JOINED, anatomy.FIBERCUP_UNJOINED)
            )
            false = [" to ".join(anatomy.FIBERCUP_UNJOINED[n]) for n in np.flatnonzero(unjoined)]
            counts = (f"{sum(own)} of {len(own)}" for own in (joined, unjoined))
            yield f"`{acquisition}`", model, *counts, "; ".join(false)


def other_methods():
    for method in OTHER_METHODS:
        joined, unjoined = [], []
        for fields, kinds in map(fitted, HELD_OUT[::2]):
            for found, pairs in zip((joined, unjoined), kinds, strict=True):
                found += are_connected(fields["tensor"], pairs, method=method)
        yield f"`{method}`", share(joined), share(unjoined)
