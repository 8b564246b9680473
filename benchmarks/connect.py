"""Routes between regions."""

import logging
import sys
from pathlib import Path

import tractwise as tw
from harness import BRAIN, apart, once, processes, table, words
from tractwise.workflows.connect import write_connections

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from routes import CASES, TRACTS, is_right, noisy_field, with_band

SEEDS = 10


def main():
    logging.disable()
    once(words("tractwise fit {} -o out --quiet", BRAIN))
    print("\nStreamlines on the true course / all, and seconds as a whole process:")
    table(("Tract", "`global`", "The cheapest path", "`tckgen` Tensor_Det"), real_tracts())
    head = "Phantom", "Bundles", "`global` is right in", "The cheapest path finds"
    table(head, phantoms(), "connect_phantoms.csv")


def real_tracts():
    for name, (ends, waist, band) in TRACTS.items():
        for is_cut in (False, True):
            apart(write_inputs, band if is_cut else None)
            regions = [",".join(map(str, (*center, radius))) for center, radius in ends]
            connect = f"tractwise connect tensor.nii sphere:{regions[0]} sphere:{regions[1]}"
            connect += " -o c --force --quiet"
            tckgen = (
                "tckgen -force -algorithm Tensor_Det dwi.mif t.tck -mask out/mask.nii.gz "
                f"-seed_sphere {regions[0]} -include {regions[1]} -select 100 "
                "-step 0.875 -angle 45 -cutoff 0.2"
            )
            cheapest = f"{connect} --method fast-marching --count 1 --no-check-support"
            cells = []
            for line, result in (
                (connect, "c/bundle_01.tck"),
                (cheapest, "c/bundle_01.tck"),
                (tckgen, "t.tck"),
            ):
                seconds = processes(words(line), repeats=1 if line is tckgen else 3).seconds
                cells.append(f"{apart(on_course, result, waist)}, {seconds:.1f} s")
            yield name.capitalize() + ", with a band" * is_cut, *cells


def write_inputs(band):
    """Write tensors, and the scan with the same band; this also compiles what is timed."""
    scan, field = tw.load_scan(BRAIN), tw.load_field("out")
    if band:
        cut = with_band(field, *band)
        changed = (cut.data != field.data).any(axis=3)
        scan.data[changed, 1:] = scan.data[changed, 1:].mean(axis=1, keepdims=True)
        field = cut
    tw.save(field, "tensor.nii", force=True)
    tw.save(scan, "dwi.mif", force=True)
    if not Path("c").exists():
        write_connections(field, [tw.Sphere(*end) for end in TRACTS["arcuate"][0]], "c")


def on_course(path, waist):
    tracts = tw.load_tractogram(path) if Path(path).exists() else tw.Tractogram.from_streamlines([])
    return f"{len(tw.select(tracts, include=tw.Sphere(*waist)))} / {len(tracts)}"


def phantoms():
    for name, case in CASES.items():
        made, regions, lines = case()
        runs = SEEDS if lines else 2 * SEEDS
        right = sum(
            is_right(tw.connect(noisy_field(made, n), regions, seed=n).routes, lines)
            for n in range(runs)
        )
        single = tw.connect(
            noisy_field(made), regions, method="fast-marching", count=1, check_support=False
        )
        pairs = len({route.regions for route in single.routes})
        yield name.capitalize().replace("-", " "), len(lines), f"{right} of {runs}", pairs
