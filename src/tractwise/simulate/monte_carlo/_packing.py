"""Placing disks and ellipsoids at random in a periodic box, so that none touch."""

import numpy as np
from scipy import optimize, spatial

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array

_MARGIN = 1.004  # bodies are pushed apart as if larger by this, so that the push ends


def pack_disks(radii: Array, side: float, random: np.random.Generator) -> Array | None:
    """Place disks in a square, largest first [1]_, or return None if they cannot fit.

    Where one finds no room, it takes the widest gap, and all are then pushed apart.

    .. [1] Hall and Alexander (2008), MICCAI Workshop on Computational Diffusion MRI.
    """
    count = int(np.ceil(side / radii.mean() * 6))
    pitch, clearance = side / count, np.full((count, count), np.inf, np.float32)
    centers = np.empty((len(radii), 2))
    for n in np.argsort(-radii):
        tries = random.integers(clearance.size, size=2000)
        place = tries[np.argmax(np.minimum(clearance.ravel()[tries], radii[n] * _MARGIN))]
        i, j = divmod(place, count)
        centers[n], reach = (i * pitch, j * pitch), int(2 * radii[n] * _MARGIN / pitch) + 1
        near = np.arange(-min(reach, count // 2), min(reach, count // 2) + 1)
        window = np.ix_((i + near) % count, (j + near) % count)
        clearance[window] = np.minimum(
            clearance[window], pitch * np.hypot(near[:, None], near) - radii[n]
        )
    return pushed_apart(centers, radii[:, None, None] ** 2 * np.eye(2), np.full(2, side))


def pushed_apart(centers: Array, shapes: Array, box: Array, floor: bool = False) -> Array | None:
    """Move ellipsoids, whose `shapes` are their squared radii as matrices, until none overlap.

    With a `floor`, none may reach through the box along z. Return None if they cannot fit.
    """
    sizes = np.linalg.det(shapes) ** (0.5 / len(box))
    longest = np.sqrt(np.linalg.eigvalsh(shapes)[:, -1])
    if 2 * np.sort(longest)[-2:].sum() > box[:2].min():
        raise OptionError(
            f"The box, {box[0]:.3g} um wide, is too small for a radius of {longest.max():.3g} um. "
            "Raise geometry.count."
        )
    bounds = optimize.Bounds(np.full(centers.shape, -np.inf), np.full(centers.shape, np.inf))
    if floor:
        heights = np.sqrt(shapes[:, 2, 2]) * _MARGIN
        if 2 * heights.max() > box[2]:
            return None
        bounds.lb[:, 2], bounds.ub[:, 2] = heights, box[2] - heights
        centers, box = centers.clip(bounds.lb, bounds.ub), box * (1, 1, 3)
    bounds, last = optimize.Bounds(bounds.lb.ravel(), bounds.ub.ravel()), np.inf
    for _ in range(200):
        centers = centers % box % box  # the first can round up to the box itself
        tree = spatial.KDTree(centers, boxsize=box)
        i, j = tree.query_pairs(2 * longest.max() + sizes.mean(), output_type="ndarray").T
        distances = np.linalg.norm(_minimum_image(centers[i] - centers[j], box), axis=1)
        i, j = (index[distances < longest[i] + longest[j] + sizes.mean()] for index in (i, j))
        # Perram and Wertheim's contact function. At any weight, above 1 proves no overlap.
        weight = (sizes[i] / (sizes[i] + sizes[j]))[:, None, None]
        pairs = i, j, np.linalg.inv(shapes[i] / weight + shapes[j] / (1 - weight)), box
        if _overlap_energy(centers.ravel(), *pairs, 1.0)[0] == 0:
            return centers
        best = optimize.minimize(
            _overlap_energy,
            centers.ravel(),
            args=(*pairs, _MARGIN),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds if floor else None,
            options={"maxiter": 60, "ftol": 0, "gtol": 1e-9},
        )
        if best.fun > 1e-6 and abs(best.fun - last) < 0.003 * last:
            break
        centers, last = best.x.reshape(centers.shape), best.fun
    return None


def _minimum_image(offsets: Array, box: Array) -> Array:
    return offsets - box * np.round(offsets / box)


def _overlap_energy(
    flat: Array, i: Array, j: Array, contacts: Array, box: Array, margin: float
) -> tuple[float, Array]:
    centers = flat.reshape(-1, len(box))
    offsets = _minimum_image(centers[i] - centers[j], box)
    gradients = np.einsum("nij,nj->ni", contacts, offsets)
    distances = np.sqrt(np.einsum("ni,ni->n", gradients, offsets) + 1e-12)
    depths = np.maximum(margin - distances, 0)
    forces = gradients.T * (2 * depths / distances)
    components = [np.bincount(j, f, len(centers)) - np.bincount(i, f, len(centers)) for f in forces]
    return float(depths @ depths), np.column_stack(components).ravel()
