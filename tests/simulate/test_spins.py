import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import axons
import tractwise as tw
from helpers import seeds
from tractwise._numerics.geometry.sphere import icosphere
from tractwise.simulate.monte_carlo.spins import substrate_of
from tractwise.workflows.simulate_spins import write_spins

EXAMPLES = Path(__file__).parents[2] / "examples"
PULSES = {"duration": 10, "separation": 20, "b": 1000, "directions": np.eye(3), "b0_volumes": 0}
VERTICES, FACES = icosphere(3)
BALL = VERTICES[FACES]
GEOMETRIES = [
    {"kind": "hexagonal", "fraction": 0.9},
    {"kind": "random", "radius_sd": 0.4, "fraction": 0.75, "g_ratio": 0.7},
    {"kind": "swelling", "stage": 9},
    {"kind": "crossing", "angle": 50, "cells": {"radius": 1, "radius_sd": 0.2, "count": 40}},
    {"kind": "curved", "points": [[-20, 0, 0], [0, 6, 1], [20, 0, 0]], "count": 7},
    {"kind": "cells", "radius": 2, "radius_sd": 0.4, "count": 50},
    {"kind": "mesh", "mesh": np.r_[2 * BALL, 3 * BALL], "box": [6.5, 6.5, 6.5]},
]


def walked(geometry, sequence=None, **keys):
    keys = {"diffusivity": 2, "walkers": 4000, "steps": 400, **keys}
    return tw.simulate.spins({"geometry": geometry, "sequence": PULSES | (sequence or {}), **keys})


def assert_within_error(signals, expected, slack=0.0):
    assert (np.abs(signals["signal"] - expected) <= 4 * signals["error"] + slack + 1e-9).all()


def test_free_water_decays_with_the_b_of_ramped_pulses():
    sequence = {"duration": 8, "separation": [12, 30], "ramp": 2, "strength": "9 G/cm"}
    made = tw.simulate.spins(
        {
            "geometry": {"kind": "free"},
            "sequence": sequence,
            "diffusivity": "1e-9 m2/s",
            "steps": 99,
        }
    )
    area = 8e-3**2 * (np.array([12e-3, 30e-3]) - 8e-3 / 3) + 2e-3**3 / 30 - 8e-3 * 2e-3**2 / 6
    bvals = np.r_[0, np.repeat((axons.GAMMA * 0.09) ** 2 * area / 1e6, 30)]
    assert made.scan.gradients.bvals == pytest.approx(bvals)
    assert_within_error(made.signals, np.exp(-1e-3 * bvals))
    assert abs(made.runs["md"][0] - 1e-3) < 4 * made.runs["md_error"][0] < 5e-5


def test_the_stated_errors_are_the_spread_between_seeds():
    made = walked({"kind": "free"}, {"directions": 6, "b0_volumes": 1}, steps=20, walkers=500,
                  sweep={"seed": list(range(150))})  # fmt: skip
    last = made.signals[made.signals["volume"] == 6]
    assert last["signal"].std() == pytest.approx(last["error"].mean(), rel=0.2)
    assert made.runs["md"].std() == pytest.approx(made.runs["md_error"].mean(), rel=0.2)


@pytest.mark.parametrize(("echo", "sign"), [("spin", 1), ("gradient", -1)])
def test_a_drawn_waveform_is_the_pulses_that_it_draws(echo, sign):
    knots = [[0, 1], [10, 1], [10, 0], [20, 0], [20, sign], [30, sign]]
    keys = {"geometry": {"kind": "sphere", "radius": 5}, "diffusivity": 2, "walkers": 200}
    drawn, pulses = (
        tw.simulate.spins({**keys, "sequence": {"strength": 80, **own}}).signals
        for own in ({"waveform": knots, "echo": echo}, {"duration": 10, "separation": 20})
    )
    np.testing.assert_allclose(drawn[["b", "signal"]], pulses[["b", "signal"]], atol=1e-6)


@pytest.mark.parametrize("radius", [2, 5, 10])
def test_a_cylinder_agrees_with_the_closed_form(radius):
    made = walked({"kind": "cylinder", "radius": radius}, walkers=10_000, steps=600).signals
    strength = made["strength_mT_m"][0] / 1e3
    across = np.exp(axons.log_across(radius * 1e-6, 2e-9, strength, 0.01, 0.02))[0]
    assert made["analytic"].tolist() == pytest.approx([across, across, np.exp(-2)], rel=1e-4)
    assert made["signal"][:2].mean() == pytest.approx(across, rel=0.03 if radius == 10 else 0.005)
    assert_within_error(made, made["analytic"], 0.015)


def test_water_between_cylinders_is_slowed_as_rayleigh_found():
    sequence = {"b": 300, "separation": 40}
    made = walked({"kind": "hexagonal", "fraction": 0.5}, sequence, start="outside", steps=1500)
    assert_within_error(made.signals, np.exp(-0.6 / np.array([1.5, 1.5, 1])))


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=lambda geometry: geometry["kind"])
def test_no_walker_leaks_and_permeable_walls_keep_the_density_even(geometry):
    # Were a walker's place and its recorded compartment to part, these would differ.
    from tractwise.simulate.monte_carlo._walkers import Water, walk

    substrate = substrate_of(geometry, 0)

    def observe(stop, seen):
        ends = (seen.starts + seen.moved + substrate.origin) % substrate.box
        there = substrate.kinds[substrate.compartments(ends)]
        counts = [np.bincount(kinds, minlength=4) for kinds in (seen.first_kinds, there)]
        return np.r_[(there != seen.kinds).sum(), (there != seen.first_kinds).sum(), *counts]

    speeds = np.array([2.0, 0.5, 0.2, 1.0])
    [sealed] = walk(substrate, Water(speeds), "everywhere", 2000, 0, [(30, 300)], observe)
    assert sealed[:2].tolist() == [0, 0]
    [leaky] = walk(substrate, Water(speeds, 0.5), "everywhere", 4000, 0, [(15, 300)], observe)
    # Once fully mixed, this many are in another kind of compartment than they began in: only 722
    # where cylinders fill 90%, and over 1,900 in the looser packings.
    mixed = 4000 * (1 - np.square(substrate.fractions).sum())
    assert leaky[0] == 0 and leaky[1] > 0.85 * mixed
    if geometry["kind"] != "curved":  # whose walkers start in only a part of the box
        assert leaky[6:] / 4000 == pytest.approx(substrate.fractions, abs=0.025)


@given(seeds, st.floats(0.2, 0.78), st.floats(0, 0.5))
@settings(max_examples=8)
def test_random_cylinders_fill_what_was_asked_without_overlap(seed, fraction, spread):
    geometry = {"kind": "random", "fraction": fraction, "radius_sd": f"{spread} um"}
    made = walked(geometry, seed=seed, walkers=32, steps=20)
    assert made.runs["volume_inside"][0] == pytest.approx(fraction, abs=0.005)
    substrate = substrate_of(geometry, seed)
    centers, side = substrate.curved.rows[:, :2], substrate.box[0]
    apart = np.linalg.norm((centers[:, None] - centers + side / 2) % side - side / 2, axis=2)
    assert (apart + 99 * np.eye(100) > substrate.radii[:, None] + substrate.radii).all()


@pytest.mark.parametrize("steps", [60, 1000])
def test_exchange_has_the_rate_of_the_permeability_at_any_step(steps):
    geometry = {"kind": "hexagonal", "radius": 2, "fraction": 0.4}
    made = walked(geometry, permeability="20 um/s", start="inside", steps=steps, walkers=10_000)
    left = 0.4 + 0.6 * np.exp(-30 * 0.02 * (2 / 2) / 0.6)  # two well-stirred pools
    assert made.runs["ended_inside"][0] == pytest.approx(left, abs=0.015)


def test_walls_that_stop_nothing_leave_free_water():
    made = walked({"kind": "swelling", "stage": 5}, permeability=np.inf, steps=100)
    assert_within_error(made.signals, np.exp(-2))


@pytest.mark.parametrize(("name", "way"), [("permeability", -1), ("packing", 1)])
def test_fa_falls_with_permeability_and_rises_with_packing(name, way):
    experiment = tw.io.load_experiment(EXAMPLES / f"spins/balls-{name}.toml")
    made = tw.simulate.spins(experiment | {"walkers": 3000, "steps": 400})
    assert made.scan.gradients.bvals[1] == pytest.approx(2003, abs=2)
    assert (way * np.diff(made.runs["fa"]) > 0).all()
    fitted = tw.fit_tensors(made.scan).fa.data.ravel()
    assert fitted == pytest.approx(made.runs["fa"].to_numpy(), abs=0.005)


def test_swelling_agrees_with_the_analytic_model_until_the_outside_is_cut_up():
    experiment = tw.io.load_experiment(EXAMPLES / "spins/hall-swelling.toml")
    made = tw.simulate.spins(experiment | {"walkers": 5000, "sweep": {"geometry.stage": [0, 5]}})
    high = made.signals[made.signals["b"] == 6000]
    before, after = high["signal"] - high["analytic"]
    assert abs(before) < 0.025 and after > 0.04
    assert made.runs["abutting"][0] == 0 and made.runs["abutting"][1] > 50


def test_crossing_and_curved_fibers_give_the_signal_of_their_directions():
    ways = axons.spiral(12)
    sequence = {"directions": ways, "duration": 2, "separation": 3, "b": 1500}
    turns = np.radians([-30, 30])
    made = walked({"kind": "crossing", "radius": 0.2, "angle": 60}, sequence, start="inside")
    sticks = np.exp(-3 * (ways[:, :2] @ [np.cos(turns), np.sin(turns)]) ** 2)
    assert_within_error(made.signals, sticks.mean(axis=1))
    turns = np.radians(np.linspace(-60, 60, 9))
    points = 100 * np.c_[np.sin(turns), np.cos(turns), 0 * turns]
    geometry = {"kind": "curved", "points": points, "radius": 0.3, "count": 3}
    made, turns = walked(geometry, sequence, start="inside"), np.radians(np.linspace(-48, 48, 99))
    sticks = np.exp(-3 * (ways[:, :2] @ [np.cos(turns), np.sin(turns)]) ** 2)
    assert_within_error(made.signals, sticks.mean(axis=1))


@pytest.mark.parametrize("ending", ["ply", "stl", "obj", "off"])
def test_a_mesh_of_a_sphere_is_a_sphere_however_it_is_wound(ending, rng):
    import trimesh

    faces = np.where(rng.random((len(FACES), 1)) < 0.5, FACES, FACES[:, ::-1])
    trimesh.Trimesh(VERTICES * 4e-3 + 0.1, faces, process=False).export(f"ball.{ending}")
    Path("e.toml").write_text(
        f'diffusivity = 2\nwalkers = 2000\nsteps = 400\n[geometry]\nkind = "mesh"\nunit = "mm"\n'
        f'mesh = "ball.{ending}"\n[sequence]\nduration = 10\nseparation = 20\nb = 3000\n'
    )
    exact = walked({"kind": "sphere", "radius": 4}, {"b": 3000}, walkers=32).signals["analytic"][0]
    signals = tw.simulate.spins(tw.io.load_experiment("e.toml")).signals
    assert_within_error(signals[1:], exact, 0.005)


def test_an_open_mesh_is_a_wall_from_both_sides():
    sheet = [[[0, 0, 0], [0, 9, 0], [0, 9, 9]], [[0, 0, 0], [0, 9, 9], [0, 0, 9]]]
    sheets = walked({"kind": "mesh", "mesh": sheet, "box": [5, 9, 9]}).signals
    slab = walked({"kind": "box", "size": 5}).signals
    assert slab["signal"][0] > 0.9
    assert_within_error(sheets, slab["signal"], 4 * slab["error"])


def test_meshes_that_cut_through_each_other_are_refused():
    with pytest.raises(tw.core.DataError, match="cut through"):
        walked({"kind": "mesh", "mesh": np.r_[BALL, BALL + 0.8]})


def test_threads_do_not_change_the_result():
    results = []
    for threads in (1, 3):
        tw.set_threads(threads)
        results.append(walked({"kind": "hexagonal"}, steps=100, permeability=0.1).signals)
    pd.testing.assert_frame_equal(*results, check_exact=True)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("spins/*.toml")), ids=lambda p: p.stem)
def test_every_example_runs(example):
    experiment = tw.io.load_experiment(example) | {"walkers": 64, "steps": 30}
    made = write_spins(experiment, "out")
    assert tw.load_scan("out/dwi.nii.gz").data == pytest.approx(made.scan.data)
    assert Path("out/spins.png").stat().st_size > 10_000


TEXT = """diffusivity = "2 um2/ms"
walkers = 100
steps = 200
[geometry]
kind = "hexagonal"
radius = "1.5 um"
fraction = 0.6
[sequence]
duration = "10 ms"
separation = "20 ms"
b = 1000
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("radius", "raduis", "'geometry.raduis'. Is it 'radius'?"),
        ("[sequence]", "[sequense]", "Is it 'sequence'?"),
        ("1.5 um", "1.5 ms", "geometry.radius = '1.5 ms' has the unit 'ms'"),
        ("1.5 um", "1,5 um", "decimal point"),
        ('"1.5 um"', "1.5e-6", "geometry.radius = 1.5e-06 is far from usual in um"),
        ('"1.5 um"', "1.5 um", "line 6"),
        ('"1.5 um"', "-1", "geometry.radius must be above 0"),
        ('"1.5 um"', "nan", "geometry.radius must be above 0"),
        ('"2 um2/ms"', "2e-3", "mm2/s"),
        ('"2 um2/ms"', "{inside = 1}", "diffusivity.outside"),
        ('diffusivity = "2 um2/ms"', "", "'diffusivity' is missing"),
        ("0.6", "0.92", "impossible packing"),
        (
            '"hexagonal"\nradius = "1.5 um"\nfraction = 0.6',
            '"random"\nfraction = 0.9',
            "impossible",
        ),
        ('"hexagonal"\nradius = "1.5 um"\nfraction = 0.6', '"cells"\nfraction = 0.7', "impossible"),
        ("hexagonal", "hex", "Choose from: free, hexagonal"),
        ("20 ms", "5 ms", "separation (5 ms)"),
        ("b = 1000", "b = 1000\nstrength = 40", "two of separation, strength and b"),
        ("b = 1000", "b = 1000\n[sweep]\nradius = [1, 2]", "Unknown key 'radius'"),
        ("walkers = 100", "walkers = true", "walkers must be a whole number"),
        ("walkers = 100", 'start = "sheath"', "no such compartment"),
    ],
)
def test_a_wrong_experiment_is_named_and_writes_nothing(cli, old, new, said):
    Path("e.toml").write_text(TEXT.replace(old, new))
    message = " ".join(cli("simulate", "spins", "e.toml", "-o", "out", code=2).err.split())
    assert said in message and "e.toml" in message and not Path("out").exists()


def test_units_and_typography_do_not_change_an_experiment(cli):
    typed = TEXT.replace('"1.5 um"', "“1500\xa0nm”").replace("2 um2/ms", "2 µm²/ms")
    Path("a.toml").write_text(TEXT)
    Path("b.toml").write_text(typed.replace("10 ms", "0.01 s"), "utf-16", newline="\r\n")
    runs = [cli("simulate", "spins", f"{n}.toml", "-o", n, "--json").out for n in "ab"]
    assert json.loads(runs[0])["runs"] == json.loads(runs[1])["runs"]


def test_permeable_sheets_slow_water_as_resistances_in_series_even_at_long_steps():
    sheet = [[[0, 0, 0], [0, 9, 0], [0, 9, 9]], [[0, 0, 0], [0, 9, 9], [0, 0, 9]]]
    geometry, sequence = {"kind": "mesh", "mesh": sheet, "box": [5, 9, 9]}, {"separation": 140}
    made = walked(geometry, sequence, permeability=0.8, steps=400, walkers=6000)
    across = 1 / (1 / 2 + 1 / (0.8 * 5))
    assert_within_error(made.signals, np.exp(-np.array([across, 2, 2])))
