"""Spins, pores and axon radius."""

import logging
import sys
import time
from pathlib import Path

import numpy as np

import tractwise as tw
from harness import HEAD, alone, in_process, processes, table, words

ROOT = Path(__file__).parents[1]
SPINS = ROOT / "examples/spins"
RADII = np.array([1, 5, 10, 15, 20])


def main():
    logging.disable()
    table(HEAD, speeds())
    head = "Cylinders", "Walkers", "Steps", "Threads", "Million steps/s", "Peak MB"
    table(head, scaling(), "random_walk.csv")
    table(("Check", "Result"), checks(), "simulation_checks.csv")
    head = ("Fibers", "Intervals that hold the truth", *(f"{r} μm" for r in RADII), "s per voxel")
    table(head, radii())


def speeds():
    line = words("tractwise simulate spins {} -o hall --force", SPINS / "hall.toml")
    yield alone("Hall's walk: 100,000 walkers, 1,000 steps, 100 cylinders", processes(line))
    line = words("tractwise simulate pore {} -o pore --force", ROOT / "examples/pore/ellipse.toml")
    yield alone("An ellipse's modes and curves, with 20,000 walkers", processes(line))


def scaling():
    for count, walkers, steps, threads in (
        (100, 50_000, 1000, 1),
        (100, 50_000, 1000, 2),
        (1000, 50_000, 1000, 2),
        (10_000, 50_000, 1000, 2),
        (100, 2048, 1000, 2),
        (100, 2048, 100_000, 2),
    ):
        cost = in_process(_walk, count, walkers, steps, threads)
        rate = f"{walkers * steps / cost.seconds / 1e6:.1f}"
        yield f"{count:,}", f"{walkers:,}", f"{steps:,}", threads, rate, f"{cost.megabytes:.0f}"


def _walk(count, walkers, steps, threads):
    """Leave out the packing, and keep the length of a step."""
    from tractwise.simulate.monte_carlo._walkers import Water, walk
    from tractwise.simulate.monte_carlo.spins import substrate_of

    tw.set_threads(threads)
    walls, water = substrate_of({"kind": "swelling", "count": count}, 0), Water(np.full(4, 2.0))
    stops = [(0.04 * steps, steps)]
    return lambda: walk(walls, water, "everywhere", walkers, 0, stops, lambda *_: np.zeros(1))


def _example(name, **keys):
    return tw.simulate.spins(tw.io.load_experiment(SPINS / f"{name}.toml") | keys)


def checks():
    free = _example("free").signals[1:]
    worst = ((free["signal"] - np.exp(-2e-3 * free["b"])) / free["error"]).abs().max()
    yield "Free water against exp(-bD)", f"within {worst:.1f} standard errors"
    across = _example("cylinder", walkers=200_000).signals.query("x == 1")
    worst = (across["signal"] / across["analytic"] - 1).abs().max()
    yield "Across a 5 μm cylinder, against the closed form", f"within {worst:.1%}"
    fa = _example("balls-permeability").runs["fa"]
    yield "FA as permeability goes from 0 to 1 μm/ms", f"{fa[0]:.2f} to {fa.iloc[-1]:.2f}"
    fa = _example("balls-packing").runs["fa"]
    yield "FA as packing goes from 50% to 90%", f"{fa[0]:.2f} to {fa.iloc[-1]:.2f}"
    signals = _example("hall-swelling", sweep={"geometry.stage": [0, 3, 9]}).signals
    for b, shell in signals[signals["b"] > 0].groupby("b"):
        gaps = ", ".join(f"{gap:+.3f}" for gap in shell["signal"] - shell["analytic"])
        yield f"Swelling at b={b:.0f}: walkers less the model, at stages 0, 3 and 9", gaps
    for kind, radii in (("disk", [5, 5]), ("sphere", [5, 5, 5])):
        gaps = []
        for relaxivity in (0, 0.4, np.inf):
            water = {"diffusivity": 2, "relaxivity": relaxivity}
            found = tw.simulate.pore("ellipse", radii=radii, modes=20, **water).eigenvalues
            exact = tw.simulate.pore(kind, radius=5, **water).eigenvalues[:20]
            gaps.append(np.abs(found[exact > 0] / exact[exact > 0] - 1).max())
        yield (
            f"20 numerical eigenvalues of a {kind}, with each kind of wall",
            f"within {max(gaps):.2%}",
        )


def radii():
    sys.path.append(str(ROOT / "tests"))
    import axons

    axons.fitted([5], "single", 1)
    for fibers in axons.FIBERS:
        start = time.perf_counter()
        maps = axons.fitted(RADII, fibers, 20, seed=1)[1]
        seconds = (time.perf_counter() - start) / maps["radius"].size
        holds = (maps["radius_low"].T <= RADII) & (maps["radius_high"].T >= RADII)
        found = zip(np.median(maps["radius"], axis=1), maps["unresolved"].mean(axis=1), strict=True)
        cells = (f"{radius:.1f} / {flagged:.0%}" for radius, flagged in found)
        yield fibers, f"{holds.mean():.0%}", *cells, f"{seconds:.2f}"
