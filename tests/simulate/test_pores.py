import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image as Picture
from scipy import special

import tractwise as tw
from tractwise.workflows.simulate_spins import write_pore

EXAMPLES = Path(__file__).parents[2] / "examples/pore"
WALLS = [0, 0.4, np.inf]


def pore(kind, relaxivity=0, **shape):
    return tw.simulate.pore(kind, diffusivity=2, relaxivity=relaxivity, **shape)


def test_eigenvalues_are_those_of_the_tables():
    def roots(*arguments, **shape):
        return np.unique(pore(*arguments, modes=60, **shape).eigenvalues.round(9))[:3] ** 0.5

    assert roots("disk", radius=1) == pytest.approx([0, 1.84118, 3.05424], abs=1e-5)
    assert roots("disk", np.inf, radius=1) == pytest.approx([2.40483, 3.83171, 5.13562], abs=1e-5)
    assert roots("sphere", radius=1) == pytest.approx([0, 2.08158, 3.34209], abs=1e-5)
    assert roots("sphere", np.inf, radius=1) == pytest.approx([np.pi, 4.49341, 5.76346], abs=1e-5)
    assert roots("box", size=[1, 3]) == pytest.approx(np.pi * np.array([0, 1, 2]) / 3)
    # Carslaw and Jaeger's first roots, at a Biot number of 1.
    mixed = roots("box", 2, size=2), roots("disk", 2, radius=1), roots("sphere", 2, radius=1)
    assert [own[0] for own in mixed] == pytest.approx([0.8603, 1.2558, 1.5708], abs=1e-4)


@pytest.mark.parametrize("wall", WALLS)
def test_numerical_eigenvalues_are_within_a_percent(wall):
    disk = np.hypot(*(np.indices((110, 110)) - 54.5)) < 50
    for numerical, exact in (
        (pore("ellipse", wall, radii=[5, 5], modes=20), pore("disk", wall, radius=5)),
        (pore("mask", wall, mask=disk, pixel=0.1, modes=20), pore("disk", wall, radius=5)),
        (
            pore("mask", wall, mask=np.ones((60, 90)), pixel=0.1, modes=20),
            pore("box", wall, size=[6, 9]),
        ),
        (
            pore("ellipse", wall, radii=[5, 5, 5], modes=10),
            pore("sphere", wall, radius=5, modes=99),
        ),
    ):
        found = numerical.eigenvalues
        assert found == pytest.approx(exact.eigenvalues[: len(found)], rel=0.01)


def test_an_ellipse_has_mathieus_lowest_mode():
    from scipy import optimize

    edge, focus = np.arctanh(0.5), 48**0.5
    q = optimize.brentq(lambda q: special.mathieu_modcem1(0, q, edge)[0], 1, 4)
    found = pore("ellipse", np.inf, radii=[8, 4], modes=10).eigenvalues[0]
    assert found == pytest.approx(4 * q / focus**2, rel=0.005)


@pytest.mark.parametrize(
    ("kind", "shape", "wall_per_volume", "variance"),
    [
        ("box", {"size": 6}, 2 / 6, 3),
        ("box", {"size": [6, 4, 5]}, 2 / 6, 3),
        ("disk", {"radius": 4}, 1 / 4, 4),
        ("sphere", {"radius": 4}, 1 / 4, 3.2),
        ("ellipse", {"radii": [4, 4]}, 1 / 4, 4),
    ],
)
def test_apparent_diffusion_has_mitras_start_and_the_pores_variance(
    kind, shape, wall_per_volume, variance
):
    times = np.array([1e-7, 0.02, 1000])
    early = 2 * (1 - 4 / 3 * wall_per_volume * np.sqrt(2 * times[:2] / np.pi))
    found = pore(kind, **shape).apparent_diffusion(times)[:, 0, 0]
    assert found == pytest.approx([*early, variance / 1000], rel=0.006)


def test_the_late_signal_is_the_pores_diffraction_pattern():
    q = np.linspace(0.01, 0.4, 12)
    x = 2 * np.pi * q * 4
    for made, way, pattern in (
        (pore("box", size=[8, 3]), (1, 0), np.sin(x) / x),
        (pore("disk", radius=4), (0.6, 0.8), 2 * special.j1(x) / x),
        (pore("ellipse", radii=[4, 2]), (1, 0), 2 * special.j1(x) / x),
        (pore("sphere", radius=4), (0.6, 0, 0.8), 3 * special.spherical_jn(1, x) / x),
    ):
        assert made.signal([1e3], np.outer(q, way))[0] == pytest.approx(pattern**2, abs=1e-3)
        early = np.exp(-2e-3 * (2 * np.pi * q) ** 2)
        assert made.signal([1e-3], np.outer(q, way))[0] == pytest.approx(early, abs=1e-3)


@given(st.floats(-2.9, 2.9), st.floats(0.05, 20), st.sampled_from([0, np.inf]))
@settings(max_examples=15)
def test_the_propagator_is_the_sum_over_mirror_images(start, time, wall):
    x, shifts = np.linspace(-3, 3, 31)[:, None], 12 * np.arange(-9, 10)
    direct, mirrored = (np.exp(-((x - at - shifts) ** 2) / (8 * time)) for at in (start, 6 - start))
    expected = (direct + (-mirrored if wall else mirrored)).sum(axis=1) / np.sqrt(8 * np.pi * time)
    found = pore("box", wall, size=6, modes=100).propagator([start], x, time)
    assert found == pytest.approx(expected, abs=1e-6)


def test_in_the_midst_of_a_sphere_the_early_propagator_is_gaussian(rng):
    start, steps = np.array([0.5, -0.3, 0.4]), rng.normal(0, 0.7, (20, 3))
    expected = np.exp(-(steps**2).sum(axis=1) / (8 * 0.2)) / (8 * np.pi * 0.2) ** 1.5
    found = pore("sphere", radius=5).propagator(start, start + steps, 0.2)
    assert found == pytest.approx(expected, abs=1e-5)


L_SHAPE = np.pad(np.ones((20, 20)), ((0, 20), (0, 20))) == 0


@pytest.mark.parametrize(
    ("geometry", "wall", "start"),
    [
        ({"kind": "disk", "radius": 4}, 0, [3.3, 0]),
        ({"kind": "sphere", "radius": 4}, 0.3, [1, 2, 0]),
        ({"kind": "box", "size": [8, 6]}, np.inf, [1, 1]),
        ({"kind": "ellipse", "radii": [6, 3]}, 0.3, [3, 1]),
        ({"kind": "mask", "mask": L_SHAPE, "pixel": 0.2}, 0, [3, -3]),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_walkers_agree_with_the_modes(geometry, wall, start):
    from tractwise.simulate.pores.curves import pore_curves

    keys = {"diffusivity": 2, "relaxivity": wall, "times": [0.5, 1, 3], "walkers": 6000}
    tables = pore_curves({"geometry": geometry, "start": start, **keys})[0][1].tables
    curves, signals = tables["curves"], tables["signals"]
    compared = [name for name in curves if f"walkers_{name}" in curves]
    assert {"diffusion_xx", "correlation_xy", "mean_y"} < set(compared)
    for name in compared:
        allowed = 4 * curves[f"walkers_{name}_error"] + 0.02 * curves[name].abs()
        assert ((curves[name] - curves[f"walkers_{name}"]).abs() < allowed).all(), name
    assert (
        (signals["signal"] - signals["walkers"]).abs() < 4 * signals["walkers_error"] + 0.01
    ).all()


def slab_diffusion(times, width, free):
    n = np.arange(1, 999, 2)[:, None]
    rest = (8 / (np.pi * n) ** 4 * np.exp(-((np.pi * n / width) ** 2) * free * times)).sum(axis=0)
    return width**2 * (1 / 12 - rest) / times


@given(st.floats(2, 20), st.floats(0.5, 3))
@settings(max_examples=5)
def test_size_and_diffusivity_come_back_from_a_curve(width, free):
    times = np.geomspace(0.5, 80, 8)
    curve = {"time": times, "diffusion": slab_diffusion(times, width, free)}
    found = tw.simulate.pore_size(curve, "box", modes=200)
    assert (found.size[0], found.diffusivity) == pytest.approx((width, free), rel=1e-3)


def test_a_size_comes_back_from_walkers_signals_between_mixed_walls():
    keys = {"diffusivity": 2, "relaxivity": 0.2, "times": [2, 8], "walkers": 8000}
    signals = write_pore({"geometry": {"kind": "disk", "radius": 3}, **keys}, "out")
    curve = signals["signals"][::3].drop(columns="signal").rename(columns={"walkers": "signal"})
    found = tw.simulate.pore_size(curve, "disk", diffusivity=2, relaxivity=0.2, modes=100)
    assert found.size[0] == pytest.approx(3, rel=0.03)


def test_a_cells_own_unit_comes_before_its_headings():
    times = np.array([2.0, 8, 30])
    curve = {"TIME (S)": ["0.002", "8 ms", 0.03], "diffusion": slab_diffusion(times, 7, 2)}
    assert tw.simulate.pore_size(curve, "box", diffusivity=2).size[0] == pytest.approx(7, rel=1e-4)


def test_free_water_has_no_size():
    with pytest.raises(tw.core.DataError, match="does not fix the radius"):
        tw.simulate.pore_size({"time": [1, 2, 4], "diffusion": [2, 2, 2]}, "disk", diffusivity=2)


def test_the_command_reads_a_spreadsheets_curve_in_its_own_units(cli):
    times = np.geomspace(1, 50, 6)
    rows = [
        f"{t / 1e3:.8f};{d / 1e3:.9f}"
        for t, d in zip(times, slab_diffusion(times, 7, 2), strict=True)
    ]
    text = "\n".join(["Time (s);Diffusion (mm²/s)", *rows]).replace(".", ",")
    Path("c.csv").write_text(text, "cp1252")
    Path("e.toml").write_text('diffusivity = 2\nmeasured = "c.csv"\ngeometry.kind = "box"')
    said = json.loads(cli("simulate", "pore", "e.toml", "-o", "out", "--json").out)
    assert said["size"][0]["value"] == pytest.approx(7, rel=1e-4)


def test_a_picture_is_a_mask_with_x_to_the_right():
    Picture.fromarray(np.pad(np.full((40, 80), 255, np.uint8), 3)).save("pore.png")
    Path("e.toml").write_text(
        "diffusivity = 2\ntimes = 1000\n"
        'geometry = {kind = "mask", mask = "pore.png", pixel = "100 nm"}'
    )
    late = write_pore("e.toml", "out")["curves"].iloc[0]
    assert 1000 * late[["diffusion_xx", "diffusion_yy"]].to_numpy() == pytest.approx(
        [64 / 12, 16 / 12], rel=0.005
    )


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda p: p.stem)
def test_every_example_runs(example):
    tables = write_pore(tw.io.load_experiment(example) | {"walkers": 50}, "out")
    assert tables["curves"]["diffusion_xx"].between(0, 2).all()
    assert Path("out/pore.png").stat().st_size > 10_000


def test_what_the_modes_cannot_give_is_refused():
    made = pore("disk", 1, radius=5, modes=50)
    with pytest.raises(tw.core.OptionError, match="more modes"):
        made.survival([1e-3])
    with pytest.raises(tw.core.OptionError, match="outside the pore"):
        made.mean_position([5], [4, 4])
