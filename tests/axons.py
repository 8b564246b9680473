"""The protocol of Sance et al., and its signal by van Gelderen's sum as it is printed."""

import numpy as np
from scipy import special

import tractwise as tw

GAMMA, STRENGTH, DURATION = 2.6751532e8, 0.07, 0.012
_ROOTS = special.jnp_zeros(1, 60)


def spiral(count):
    z, turn = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    return np.c_[np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]


FIBERS = {
    "isotropic": spiral(2000),
    "single": np.array([[0.6, 0.0, 0.8]]),
    "crossing": np.array([[0.6, 0.0, 0.8], [0.0, 1.0, 0.0]]),
}


def protocol():
    bvals = np.r_[np.zeros(10), np.tile(np.linspace(1000, 5000, 11), 10)]
    apart = 1e6 * np.maximum(bvals, 1000) / (GAMMA * STRENGTH * DURATION) ** 2 + DURATION / 3
    directions = np.r_[np.zeros((10, 3)), spiral(110)]
    return tw.Gradients(bvals, directions, timing=np.c_[np.full(120, DURATION), apart])


def log_across(radius, free, strength, on, apart):
    """All in SI units."""
    a2 = (_ROOTS[:, None] / radius) ** 2
    k = free * a2
    top = 2 * k * on - 2 + 2 * np.exp(-k * on) + 2 * np.exp(-k * apart)
    top = top - np.exp(-k * (apart - on)) - np.exp(-k * (apart + on))
    return -2 * (GAMMA * strength) ** 2 * (top / (free**2 * a2**3 * (radius**2 * a2 - 1))).sum(0)


def signal(radius_um, fibers, fraction=0.7, free=1e-3):
    table = protocol()
    across = log_across(radius_um * 1e-6, free * 1e-6, STRENGTH, *table.timing.T) * ~table.is_b0
    along = (table.directions @ FIBERS[fibers].T) ** 2
    inside = np.exp(-(table.bvals * free)[:, None] * along + across[:, None] * (1 - along))
    return 1000 * ((1 - fraction) * np.exp(-table.bvals * free) + fraction * inside.mean(axis=1))


def fitted(radii, fibers, repeats, seed=0, snr=30, **options):
    """Return the maps as (radii, repeats)."""
    data = np.array([signal(r, fibers) for r in radii])[:, None, None].repeat(repeats, axis=1)
    scan = tw.simulate.add_noise(tw.Scan(data, np.eye(4), protocol()), 1000 / snr, seed=seed)
    odfs = tw.fit_odfs(scan, model="axon-radius", **options)
    return odfs, {name: image.data[..., 0] for name, image in odfs.maps.items()}
