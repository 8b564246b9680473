"""The signal of walkers under a pulse sequence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.restricted_diffusion import relative_adc
from tractwise._numerics.symmetric import to_matrices
from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients, independent_directions, quadratic_terms
from tractwise.core.scan import Scan
from tractwise.simulate import _keys as keys
from tractwise.simulate.methods import GEOMETRIES
from tractwise.simulate.monte_carlo._walkers import (
    Walkers,
    Water,
    diffusivities,
    enough_steps,
    starting,
    walk,
)
from tractwise.simulate.monte_carlo._waveforms import Sequence
from tractwise.simulate.monte_carlo._waveforms import sequence as built_sequence
from tractwise.simulate.monte_carlo.substrate import INSIDE, KINDS, OUTSIDE, Substrate
from tractwise.simulate.phantoms.build import add_noise

_S0 = 1000.0
_GROUPS = 16  # of walkers, for the jackknife error of the tensor measures
_MIN_STEPS, _MAX_STEPS = 1000, 50_000  # where the experiment names none


@dataclass(frozen=True, eq=False)
class Spins:
    """The result of `spins`.

    Attributes
    ----------
    scan : Scan
        The magnitude, with a b0 of 1000. Its x axis runs through the sweep, and its y axis through
        the `repeats` of the noise.
    signals : DataFrame
        A row per run and volume: the `signal`, which is the real part over that of still water;
        its sampling `error`; the signal of those that started in each compartment; and the
        `analytic` model where there is one.
    runs : DataFrame
        A row per value of the sweep: the steps, each compartment's fraction of the volume and of
        the walkers, and a tensor's `fa`, `md`, `ad` and `rd` (mm²/s), with their errors.
    """

    scan: Scan
    signals: pd.DataFrame
    runs: pd.DataFrame


class _Plan(NamedTuple):
    substrate: Substrate
    sequence: Sequence
    water: Water
    start: str | Array
    walkers: int
    steps: int
    rotations: Array
    free_water: float
    snr: float | None
    repeats: int
    seed: int


@papers.cites(papers.BALLS_2008, papers.HALL_2008)
def spins(experiment: Mapping[str, Any]) -> Spins:
    """Simulate a scan by random walks among walls [1]_ [2]_.

    Parameters
    ----------
    experiment : mapping
        As `tractwise.io.load_experiment` reads it; the manual lists its keys. Numbers are in μm,
        ms, μm²/ms, mT/m and s/mm², unless they are text with a unit: ``"2e-3 mm2/s"``.

    Returns
    -------
    Spins
    """
    return spins_and_substrates(experiment)[0]


def spins_and_substrates(experiment: Mapping[str, Any]) -> tuple[Spins, list[Substrate]]:
    """Simulate, and also give each run's walls, for a picture."""
    versions, labels = zip(*keys.swept(experiment), strict=True)
    plans = [keys.from_table(_plan, version, "") for version in versions]
    if len({(plan.snr, plan.repeats) for plan in plans}) > 1:
        raise OptionError("sweep cannot change snr or repeats, which belong to the whole scan.")
    tables, rows = zip(*map(_run, plans), strict=True)
    heads = [{"run": n, **keys.as_cells(label)} for n, label in enumerate(labels)]
    signals = pd.concat(pd.DataFrame(h | t) for h, t in zip(heads, tables, strict=True))
    first, sizes = plans[0], np.hypot(signals["signal"], signals["imaginary"]).to_numpy()
    data = _S0 * sizes.reshape(len(plans), 1, 1, -1).repeat(first.repeats, axis=1)
    scan = Scan(data, np.eye(4), first.sequence.gradients, name="The simulated scan")
    result = Spins(
        add_noise(scan, _S0 / first.snr if first.snr else 0, seed=first.seed),
        signals.reset_index(drop=True),
        pd.DataFrame([head | row | head for head, row in zip(heads, rows, strict=True)]),
    )
    return result, [plan.substrate for plan in plans]


def substrate_of(geometry: Any, seed: int) -> Substrate:
    """Build the table ``[geometry]``."""
    return keys.from_kind(GEOMETRIES, geometry, np.random.default_rng([seed, 2**40]))


def _plan(
    *,
    geometry: Any,
    sequence: Any,
    diffusivity: Annotated[Array, diffusivities],
    permeability: keys.Speed = 0.0,
    relaxivity: keys.Speed = 0.0,
    start: Annotated[str | Array, starting] | None = None,
    walkers: Annotated[int, keys.whole(2 * _GROUPS)] = 20_000,
    steps: keys.Count | None = None,
    axes: Annotated[Array | int, keys.unit_vectors] | None = None,
    free_water: Annotated[float, keys.FRACTION.but(above=False)] = 0.0,
    snr: Annotated[float, keys.NUMBER.but(low=0.0)] | None = None,
    repeats: Annotated[int, keys.whole(1, 30_000)] = 1,
    seed: keys.Seed = 0,
) -> _Plan:
    pulses = keys.from_table(built_sequence, sequence, "sequence")
    substrate, water = substrate_of(geometry, seed), Water(diffusivity, permeability, relaxivity)
    fine, coarse = (
        enough_steps(substrate, water, pulses.duration, fraction) for fraction in (0.4, 1.0)
    )
    steps = steps or int(np.clip(fine, _MIN_STEPS, _MAX_STEPS))
    if steps < max(coarse, 20):
        notice(
            "Simulation",
            f"{steps:,} steps are too coarse for this geometry, and bias the signal. "
            f"Take steps = {max(fine, 100)} or more.",
        )
    rotations = np.eye(3)[None]
    if axes is not None:
        directions = hemisphere(axes) if isinstance(axes, int) else axes
        rotations = np.array(
            [
                Rotation.align_vectors(direction, (0, 0, 1))[0].as_matrix()
                for direction in directions
            ]
        )
    where = substrate.start if start is None else start
    return _Plan(
        substrate, pulses, water, where, walkers, steps, rotations, free_water, snr, repeats, seed
    )


def _run(plan: _Plan) -> tuple[dict[str, Any], dict[str, Any]]:
    pulses, table, count = plan.sequence, plan.sequence.gradients, plan.walkers
    gradients, kinds = (
        table.directions * pulses.gamma_strengths[:, None],
        np.arange(len(KINDS))[:, None],
    )

    def observe(stop: int, walkers: Walkers) -> Array:
        rotations = plan.rotations[walkers.numbers // _GROUPS % len(plan.rotations)]
        phases = np.einsum(
            "nvi,vi->nv", (walkers.moments @ rotations.mT)[:, pulses.which], gradients
        )
        real, imaginary = (f(phases) * walkers.alive[:, None] for f in (np.cos, np.sin))
        parts = np.r_[
            walkers.first_kinds == kinds, walkers.numbers % _GROUPS == np.arange(_GROUPS)[:, None]
        ]
        ends = ((walkers.kinds == kinds) & walkers.alive).sum(axis=1)
        sums = np.vstack([parts @ real, imaginary.sum(axis=0), (real**2).sum(axis=0)])
        return np.column_stack([sums, np.r_[parts.sum(axis=1), 0, 0], np.resize(ends, len(sums))])

    stops = [(pulses.duration, plan.steps)]
    [totals] = walk(
        plan.substrate, plan.water, plan.start, count, plan.seed, stops, observe, pulses.waveforms
    )
    sums, sizes, ends = totals[:, :-2], totals[:, -2], totals[:, -1]
    groups, tissue_fraction = slice(len(KINDS), -2), 1 - plan.free_water
    mean = sums[groups].sum(axis=0) / count
    free_signal = plan.free_water * np.exp(-1e-3 * table.bvals * plan.water.diffusivities[OUTSIDE])
    signals = {
        **_protocol(pulses),
        "signal": tissue_fraction * mean + free_signal,
        "error": tissue_fraction * np.sqrt(np.maximum(sums[-1] / count - mean**2, 0) / (count - 1)),
        "imaginary": tissue_fraction * sums[-2] / count,
        **{f"signal_{kind}": sums[n] / sizes[n] for n, kind in enumerate(KINDS) if sizes[n]},
    }
    if (model := _analytic(plan)) is not None:
        signals["analytic"] = tissue_fraction * model + free_signal
    run: dict[str, Any] = {"walkers": count, "steps": plan.steps, **dict(plan.substrate.facts)}
    run["step_um"] = plan.water.rules(pulses.duration / plan.steps).lengths.max()
    for n in np.unique(plan.substrate.kinds):
        run[f"volume_{KINDS[n]}"] = plan.substrate.fractions[n]
        run[f"started_{KINDS[n]}"], run[f"ended_{KINDS[n]}"] = sizes[n] / count, ends[n] / count
    jackknife = (count * mean - sums[groups]) / (count - sizes[groups, None])
    return signals, run | _tensor_measures(
        table, tissue_fraction * np.vstack([mean, jackknife]) + free_signal
    )


def _protocol(pulses: Sequence) -> dict[str, Any]:
    table = pulses.gradients
    columns = {"volume": np.arange(len(table)), "b": table.bvals}
    columns |= dict(zip("xyz", table.directions.T, strict=True))
    if table.timing is not None:
        columns |= dict(zip(("duration_ms", "separation_ms"), 1e3 * table.timing.T, strict=True))
    return columns | {"strength_mT_m": pulses.strengths}


def _analytic(plan: _Plan) -> Array | None:
    """Model restricted cylinders or a sphere, and hindered water with tortuosity ``1 - V``."""
    substrate, water, table = plan.substrate, plan.water, plan.sequence.gradients
    radii, is_impermeable = substrate.radii, water.permeability == water.relaxivity == 0
    if radii is not None and not len(radii):
        return np.exp(-1e-3 * table.bvals * water.diffusivities[OUTSIDE])
    if (
        radii is None
        or table.timing is None
        or not (is_impermeable and isinstance(plan.start, str))
    ):
        return None
    along = (table.directions @ plan.rotations[:, :, 2].T) ** 2 * substrate.is_prism
    decay = 1e-3 * table.bvals[:, None] * water.diffusivities[[INSIDE, OUTSIDE], None, None]
    timing = 1e3 * np.where(table.bvals[:, None] > 0, table.timing, 1)
    timing, which = np.unique(timing, axis=0, return_inverse=True)
    # Hundreds of radii stand for any number, each for an equal fraction of the water.
    ranked = np.sort(radii)
    sizes = ranked[
        np.searchsorted(np.cumsum(ranked**2) / (radii**2).sum(), np.arange(0.001, 1, 0.002))
    ]
    sizes, weights = np.unique(sizes, return_counts=True)
    rates = water.diffusivities[INSIDE] / sizes[:, None] ** 2
    relative_adcs = relative_adc(rates, timing[:, 0], timing[:, 1], 2 if substrate.is_prism else 3)[
        :, which, None
    ]
    inside = sum(
        weight * np.exp(-decay[0] * (along + adc * (1 - along))).mean(axis=1)
        for weight, adc in zip(weights / weights.sum(), relative_adcs, strict=True)
    )
    intra_fraction = substrate.fractions[INSIDE]
    outside = np.exp(-decay[1] * (along + (1 - intra_fraction) * (1 - along))).mean(axis=1)
    fraction = {"everywhere": intra_fraction, "outside": 0}.get(plan.start, 1)
    return (
        fraction * inside + (1 - fraction) * outside
        if substrate.is_prism or fraction == 1
        else None
    )


def _tensor_measures(table: Gradients, signals: Array) -> dict[str, float]:
    """Fit the first row by weighted least squares; the others are its jackknife."""
    if independent_directions(table) < 6 or not table.is_b0.any():
        return {}
    design = np.c_[-table.bvals[:, None] * quadratic_terms(table.directions), np.ones(len(table))]
    signals = np.maximum(signals, 1e-6)
    coefficients = np.linalg.lstsq(design * signals[0, :, None], (np.log(signals) * signals[0]).T)[
        0
    ]
    values = np.linalg.eigvalsh(to_matrices(coefficients.T)).clip(0)
    measures = {
        "fa": fractional_anisotropy(values),
        "md": values.mean(axis=1),
        "ad": values[:, 2],
        "rd": values[:, :2].mean(axis=1),
    }
    columns: dict[str, float] = {}
    for name, estimates in measures.items():
        columns |= {
            name: estimates[0],
            f"{name}_error": estimates[1:].std() * np.sqrt(len(estimates) - 2),
        }
    return columns
