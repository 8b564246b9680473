"""Yendiki's Bayesian tracker: MCMC over a spline, with a prior from training subjects."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.types import Array
from tractwise.core.cosine import CosineSeries
from tractwise.core.gradients import quadratic_terms
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.overlap import check_overlap
from tractwise.core.passage import visit_counts
from tractwise.core.regions import Sphere
from tractwise.core.resampling import resample
from tractwise.core.scan import Scan
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._curves import as_curves, as_tracts
from tractwise.pathways._pair import Bundle, ConnectorResult, Pair
from tractwise.pathways._splitting import mean_distances
from tractwise.pathways._starts import minimal_paths
from tractwise.pathways._support import best_support
from tractwise.simulate.schemes import gradient_scheme

_CONTROL_POINTS, _SAMPLES = 5, 33
_CHAINS, _BURN_IN, _KEPT = 16, 700, 400
_TESTED = 5  # samples
_FLOOR = 1e-3  # of the prior's peak, so that data can overrule it
_BLUR = 3.0  # mm
_NOISE = 0.05  # of S0, for a signal that tensors predict
_STICK = 1.5e-3  # mm²/s
_WEIGHT = 2.0  # stands for half the number of volumes; their full number would freeze the chain


def prior(
    pair: Pair,
    *,
    training: Sequence[Tractogram],
    scan: Scan | None,
    prior_weight: float,
) -> ConnectorResult:
    """Sample the posterior of a Catmull-Rom spline with 5 control points."""
    check_range("prior_weight", prior_weight, 0)
    subjects = as_subjects(training)
    random, spline = np.random.default_rng(pair.seed), _catmull_rom(_SAMPLES)
    likelihood = _likelihood(pair, scan)
    log_prior = (
        prior_weight * _log_prior(pair, subjects) if subjects else np.zeros(len(pair.axes.values))
    )
    ends = np.zeros((2, len(log_prior)), dtype=bool)
    ends[0, pair.voxels[0]] = ends[1, pair.voxels[1]] = True

    def log_posterior(controls: Array) -> Array:
        points = spline @ controls
        moves, voxels = (
            np.diff(points, axis=1),
            pair.voxels_at((points[:, 1:] + points[:, :-1]) / 2),
        )
        lengths = np.linalg.norm(moves, axis=2) + 1e-9
        terms = likelihood(voxels, moves / lengths[..., None]) + log_prior[voxels]
        # Per length: a sum would grow without end on a path that wanders along fibers.
        total = _SAMPLES * (
            (terms * lengths).sum(axis=1) / lengths.sum(axis=1)
            - lengths.var(axis=1) / lengths.mean(axis=1) ** 2
        )
        return np.where(
            ends[0, pair.voxels_at(controls[:, 0])] & ends[1, pair.voxels_at(controls[:, -1])],
            total,
            -np.inf,
        )

    controls = np.repeat(_first_controls(pair, subjects)[None], _CHAINS, axis=0)
    current, samples = log_posterior(controls), []
    for step in range(_BURN_IN + _KEPT):
        size = pair.grid.voxel_size.mean() * random.choice([0.25, 0.5, 1.5], (_CHAINS, 1, 1))
        chosen = random.random((_CHAINS, _CONTROL_POINTS, 1)) < 0.3
        shift = (
            random.normal(size=(_CHAINS, 1, 3))
            if step % 4 == 0
            else chosen * random.normal(size=controls.shape)
        )
        proposed = log_posterior(controls + size * shift)
        accepted = np.log(random.random(_CHAINS)) < proposed - current
        controls[accepted], current[accepted] = (
            (controls + size * shift)[accepted],
            proposed[accepted],
        )
        # A chain that is stuck on a poor route restarts from the best one.
        if step == _BURN_IN // 2:
            stuck = current < current.max() - 15
            controls[stuck], current[stuck] = controls[current.argmax()], current.max()
        if step >= _BURN_IN and step % 8 == 0:
            samples.append(controls.copy())
    tracts = resample(
        as_tracts(_catmull_rom(129) @ np.vstack(samples)),
        spacing=float(pair.grid.voxel_size.min()) / 2,
    )
    shown = tracts[np.linspace(0, len(tracts) - 1, min(pair.count, len(tracts))).astype(int)]
    # The samples that are nearest to all the others stand for the posterior.
    curves = as_curves(shown)
    order = np.argsort(mean_distances(curves, curves).sum(axis=1), kind="stable")
    bundle = Bundle(shown, best_support(pair, shown[order[:_TESTED]])[1])
    is_accepted = pair.accepts(bundle.support)
    posterior = visit_counts(tracts, pair.field.grid) / len(tracts) * is_accepted
    images = {"posterior": Image(posterior.astype(np.float32), pair.field.affine)}
    return (
        ConnectorResult([bundle], images=images)
        if is_accepted
        else ConnectorResult([], [bundle], images)
    )


def as_subjects(training: Sequence[Tractogram]) -> list[Tractogram]:
    """Return the training subjects' paths, one tractogram each."""
    subjects = [training] if isinstance(training, Tractogram) else list(training)
    for number, subject in enumerate(subjects, 1):
        if not isinstance(subject, Tractogram):
            raise OptionError(f"training takes tractograms, not a {type(subject).__name__}.")
        if not len(subject):
            raise DataError(f"Training tractogram {number} has no streamlines.")
    return subjects


def check_training(training: Sequence[Tractogram], grid: Grid) -> list[Tractogram]:
    """Return the training subjects' paths, if they lie on a grid."""
    subjects = as_subjects(training)
    for number, subject in enumerate(subjects, 1):
        check_overlap(subject, grid, f"training tractogram {number}", "the field")
    return subjects


def regions_from(training: Sequence[Tractogram]) -> list[Sphere]:
    """Return two spheres around the training paths' ends."""
    endpoints = _paths(as_subjects(training))[:, [0, -1]].swapaxes(0, 1)
    max_radius = 0.45 * np.linalg.norm(np.subtract(*endpoints.mean(axis=1)))
    return [
        Sphere(
            tuple(endpoint.mean(axis=0)),
            min(6 + 2 * np.sqrt(endpoint.var(axis=0).sum()), max_radius),
        )
        for endpoint in endpoints
    ]


def _paths(subjects: list[Tractogram]) -> Array:
    """Return each subject's mean path as 33 points, all in the same direction."""
    means = CosineSeries(np.vstack([CosineSeries.fit(s).mean().coefficients for s in subjects]))
    return means.aligned(means.mean()).tractogram(points=_SAMPLES).points.reshape(-1, _SAMPLES, 3)


def _first_controls(pair: Pair, subjects: list[Tractogram]) -> Array:
    centers = [pair.centers(voxels) for voxels in pair.voxels]
    middles = np.array([region_centers.mean(axis=0) for region_centers in centers])
    paths = _paths(subjects) if subjects else minimal_paths(pair, pair.axes, 1)
    path = paths.mean(axis=0) if len(paths) else middles
    if (path[-1] - path[0]) @ (middles[1] - middles[0]) < 0:
        path = path[::-1]
    controls = resample(as_tracts(path[None]), points=_CONTROL_POINTS).points.astype(np.float64)
    for end, region_centers in zip((0, -1), centers, strict=True):
        controls[end] = region_centers[
            np.linalg.norm(region_centers - controls[end], axis=1).argmin()
        ]
    return controls


def _log_prior(pair: Pair, subjects: list[Tractogram]) -> Array:
    crossings = np.sum(
        [visit_counts(subject, pair.grid) / len(subject) for subject in subjects], axis=0
    )
    blurred = ndimage.gaussian_filter(crossings, _BLUR / pair.grid.voxel_size).ravel(order="F")
    return np.log(blurred / (blurred.max() or 1) + _FLOOR)


def _likelihood(pair: Pair, scan: Scan | None) -> Callable[[Array, Array], Array]:
    """Return the log likelihood ratio of the ball-and-stick model to the ball alone."""
    inside = np.flatnonzero(pair.axes.values[:, 3] >= 0)
    centers = pair.centers(inside)
    if scan is None:
        table = gradient_scheme(20, b0_volumes=0)
        signal = np.exp(
            -table.bvals
            * (
                pair.field.sample(centers, interpolation="nearest")
                @ quadratic_terms(table.directions).T
            )
        )
    else:
        table = scan.gradients[~scan.gradients.is_b0]
        values = Image(scan.data, scan.affine).sample(centers, interpolation="nearest", outside=0)
        s0 = scan.b0.sample(centers, interpolation="nearest", outside=0)
        signal = np.nan_to_num(
            values[:, ~scan.gradients.is_b0] / np.where(s0 > 0, s0, np.inf)[:, None],
            posinf=0,
            neginf=0,
        )
    # The ball is each shell's mean, which leaves one number to fit: the stick's fraction.
    centering = np.eye(len(table), dtype=np.float32)
    for _, volumes in table.shells:
        centering[np.ix_(volumes, volumes)] -= 1 / len(volumes)
    residuals = np.vstack([signal @ centering, np.zeros(len(table))]).astype(np.float32)
    squares = (residuals**2).sum(axis=1) + len(table) * (_NOISE if scan is None else 0.01) ** 2
    rows = np.full(len(pair.axes.values), -1)
    rows[inside] = np.arange(len(inside))
    scaled = (table.directions * np.sqrt(table.bvals * _STICK)[:, None]).T.astype(np.float32)

    def log_ratio(voxels: Array, directions: Array) -> Array:
        sticks = np.exp(-((directions.astype(np.float32) @ scaled) ** 2)) @ centering
        explained = np.maximum((sticks * residuals[rows[voxels]]).sum(axis=-1), 0) ** 2 / (
            (sticks**2).sum(axis=-1) + 1e-12
        )
        return -_WEIGHT * np.log1p(-explained / squares[rows[voxels]])

    return log_ratio


def _catmull_rom(count: int) -> Array:
    """Return the matrix from the control points to so many points of their spline."""
    from scipy import interpolate

    knots, controls = np.arange(_CONTROL_POINTS), np.eye(_CONTROL_POINTS)
    tangents = np.gradient(controls, axis=0, edge_order=2)
    return interpolate.CubicHermiteSpline(knots, controls, tangents)(
        np.linspace(0, _CONTROL_POINTS - 1, count)
    )
