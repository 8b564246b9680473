"""Axon radius with fibers in any directions (Sance et al., 2008)."""

import math

import numpy as np
from scipy import special

from tractwise._numerics.harmonics.basis import sh_basis, sh_degrees, sh_sampling
from tractwise._numerics.restricted_diffusion import relative_adc
from tractwise._numerics.symmetric import outer
from tractwise._runtime.errors import GradientError, OptionError, check_count, check_range
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.axon_radius import _chain as chain
from tractwise.models.axon_radius._posterior import posterior

_MIN_RADIUS = 0.1  # μm
_DIFFUSIVITIES = (0.05, 3.5)  # μm²/ms
_RATES = np.linspace(-12, 6, 721)  # the log of d / R², in 1/ms
_IN_PLANE = 0.1  # the sine of a gradient's angle to it
_SAME_ECHO = 1e-3  # s
_SAME_B = 0.002  # of a b-value
_DOUBT = 0.15  # the posterior mass under the limit from which a radius is flagged


def axon_radius(
    masked: MaskedSignal,
    *,
    order: int,
    max_radius: float,
    axon_fraction: tuple[float, float],
    samples: int,
    seed: int,
) -> Solver:
    """Sample the posterior of cylinders of one radius beside isotropic water."""
    check_range("max_radius", max_radius, 1, 80)
    check_count("samples", samples, 100)
    check_count("seed", seed, 0)
    gradients, powers = masked.scan.gradients, _beta_powers(axon_fraction)
    check_timing(gradients, masked.scan.name)
    is_perpendicular = is_across(gradients)
    if is_perpendicular:
        notice(
            "Model",
            "All gradients lie in one plane, so the fibers are taken to be parallel and at a right "
            "angle to it. Their directions are not fitted, and neither are tensors.",
        )
        model = _perpendicular(_model(gradients, 2, max_radius, powers))
    else:
        order = masked.lmax(masked.weighted, order, may_exceed=True)
        model = _model(gradients, order, max_radius, powers)
    volumes, relaxation = np.arange(len(gradients)), _relaxation(gradients, masked.scan.name)
    notice(
        "Model",
        "In a real spinal cord, this model's radius followed the histology only weakly, and showed "
        "a small part of its range. Do not compare radii without a check of your own.",
    )
    if len(masked) > 2000:
        notice(
            "Model",
            f"axon-radius samples each of {len(masked):,} voxels at length; `mask` takes fewer.",
        )

    def solve(rows: slice) -> FitResult:
        s0 = float(masked.s0(rows)[0, 0])
        signal = np.abs(masked.signal(rows, volumes)[0].astype(np.float64)) / s0
        signal /= np.exp(relaxation @ np.log(np.maximum(signal[gradients.is_b0], 1e-3)))
        random = np.random.default_rng([seed, int(masked.tensors._voxels[rows][0])])
        states, series = posterior(model, signal, samples, random)
        maps = {"sigma": s0 * np.median(states[:, chain.SIGMA])}
        for name, values in (
            ("radius", states[:, chain.RADIUS]),
            ("axon_fraction", states[:, chain.FRACTION]),
            ("diffusivity", 1e-3 * states[:, chain.DIFFUSIVITY]),
        ):
            names = name, f"{name}_low", f"{name}_high"
            maps |= dict(zip(names, np.quantile(values, (0.5, 0.05, 0.95)), strict=True))
        maps["radius_limit"] = _resolution_limit(model, np.median(states, axis=0))
        maps["unresolved"] = np.quantile(states[:, chain.RADIUS], _DOUBT) < maps["radius_limit"]
        if is_perpendicular:
            series[1:] = 0  # no signal tells these terms, so they are only the prior's
        return FitResult(series[None], maps={k: np.array([v], float) for k, v in maps.items()})

    return Solver(solve, block=1)


def check_timing(gradients: Gradients, name: str) -> None:
    """Refuse a protocol that says nothing of a radius."""
    if gradients.timing is None:
        raise GradientError(
            f"axon-radius needs each volume's pulse timing, which the gradient table of {name} "
            "lacks. Give a Camino scheme with `grad`: the line 'VERSION: STEJSKALTANNER', and then "
            "x y z G DELTA delta TE for each volume, in T/m and seconds."
        )
    weighted = gradients[~gradients.is_b0]
    assert weighted.timing is not None
    kinds = max(len(weighted.shells), len(np.unique(weighted.timing.round(4), axis=0)))
    if kinds < 3:
        caution(
            "Model",
            f"{name} has only {kinds} of the 3 or more b-values or timings that tell a radius from "
            "the diffusivity and the fraction. Expect wide intervals.",
        )


def is_across(gradients: Gradients) -> bool:
    """Tell whether all gradients lie in one plane, as they do when aimed across known fibers."""
    directions = gradients.directions[~gradients.is_b0]
    normal = np.linalg.eigh(directions.T @ directions)[1][:, 0]
    return bool(len(directions) and np.abs(directions @ normal).max() < _IN_PLANE)


def _perpendicular(model: chain.Model) -> chain.Model:
    """Restrict a model of lmax 2 to fibers perpendicular to every gradient."""
    return model._replace(
        basis=model.basis * (model.orders == 0),
        squares=np.zeros(1),
        legendre=np.array([[4 * np.pi], [0.0]]),
        scatter=0 * model.scatter,
    )


def _relaxation(gradients: Gradients, name: str) -> Array:
    """Return the matrix from the log b0s to each volume's log T2 decay, from their mean TE."""
    times, is_b0 = gradients.echo_times, gradients.is_b0
    if times is not None and np.ptp(times) > _SAME_ECHO:
        times = times - times[is_b0].mean()
        if np.ptp(times[is_b0]) > np.ptp(times) / 2:
            return np.outer(times, times[is_b0]) / (times[is_b0] @ times[is_b0])
        caution(
            "Model",
            f"The echo times of {name} differ by {1e3 * np.ptp(times):.0f} ms, but its b0s do not "
            "span them, so T2 decay will pass for diffusion. Acquire a b0 at each TE.",
        )
    return np.zeros((len(gradients), is_b0.sum()))


def _beta_powers(prior: tuple[float, float]) -> tuple[float, float]:
    if np.shape(prior) != (2,):
        raise OptionError(f"axon_fraction is a prior's mean and SD, not {prior!r}.")
    mean, sd = prior
    check_range("The mean of axon_fraction", mean, 0.05, 0.95)
    check_range("The SD of axon_fraction", sd, 0.005, 1)
    weight = mean * (1 - mean) / sd**2 - 1
    return max(mean * weight - 1, 0.0), max((1 - mean) * weight - 1, 0.0)


def _model(
    gradients: Gradients, lmax: int, max_radius: float, powers: tuple[float, float]
) -> chain.Model:
    assert gradients.timing is not None
    timing = 1e3 * np.where(gradients.bvals[:, None] > 0, gradients.timing, 1)
    # Scanners round the gradient's components, so each volume of a shell has a b-value of its own.
    bvals = np.expm1(np.round(np.log1p(gradients.bvals) / _SAME_B) * _SAME_B)
    groups, group = np.unique(np.c_[1e-3 * bvals, timing].round(3), axis=0, return_inverse=True)
    timing, which = np.unique(groups[:, 1:], axis=0, return_inverse=True)
    radial_ratios = np.array(
        [relative_adc(np.exp(_RATES), pulses[:1], pulses[1:]) for pulses in timing]
    )
    nodes, weights = special.roots_legendre(
        2 * (lmax // 2 + 4 + int(2 * groups[:, 0].max() ** 0.5))
    )
    nodes, weights = nodes[nodes > 0], weights[nodes > 0]
    (low, high), (directions, _, amp_to_sh) = _DIFFUSIVITIES, sh_sampling(2, 30)
    return chain.Model(
        sh_basis(gradients.directions, lmax),
        group,
        groups[:, 0].copy(),
        radial_ratios[which],
        (float(_RATES[0]), float(_RATES[1] - _RATES[0])),
        nodes**2,
        4 * np.pi * special.eval_legendre(np.arange(0, lmax + 1, 2)[:, None], nodes) * weights,
        sh_degrees(lmax) // 2,
        (amp_to_sh[1:] @ outer(directions)).T.copy(),
        powers,
        np.array([[_MIN_RADIUS, low, 0, 0, -6], [max_radius, high, 1, 3, 2]], float),
    )


def _resolution_limit(model: chain.Model, state: Array) -> float:
    """Return the radius whose signal is the first to differ from a stick's, at the 5% level.

    As Nilsson et al. (2017), NMR Biomed 30(7), e3711, for fibers in all directions alike.
    """
    decay = state[chain.DIFFUSIVITY] * model.bvals[:, None, None]
    radial_ratios = model.radial_ratios[..., None]
    fibers = (
        np.exp(-decay * (radial_ratios + (1 - radial_ratios) * model.squares)) @ model.legendre[0]
    )
    change = state[chain.FRACTION] * (fibers[:, -1:] - fibers) / (4 * np.pi * state[chain.SIGMA])
    distance = np.sqrt(np.bincount(model.group) @ change**2)
    rate = np.interp(1.645, distance[::-1], _RATES[::-1])
    return min(math.sqrt(state[chain.DIFFUSIVITY] * math.exp(-rate)), model.bounds[1, 0])
