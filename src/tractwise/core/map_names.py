"""What maps are called in pictures and in the viewer, and their units."""

import re
from typing import NamedTuple

_DIFFUSIVITY = "mm²/s"


class MapName(NamedTuple):
    """A map's abbreviation, its name in words, and its unit if it has one."""

    short: str
    long: str
    unit: str = ""

    @property
    def axis(self) -> str:
        """The label of an axis or a color bar."""
        return f"{self.short} ({self.unit})" if self.unit else self.short


_NAMES = {
    "fa": MapName("FA", "Fractional anisotropy"),
    "color_fa": MapName("Color FA", "Direction-encoded color FA"),
    "md": MapName("MD", "Mean diffusivity", _DIFFUSIVITY),
    "ad": MapName("AD", "Axial diffusivity", _DIFFUSIVITY),
    "rd": MapName("RD", "Radial diffusivity", _DIFFUSIVITY),
    "ra": MapName("RA", "Relative anisotropy"),
    "vr": MapName("VR", "Volume ratio"),
    "ga": MapName("GA", "Geodesic anisotropy"),
    "tanh_ga": MapName("tanh GA", "Geodesic anisotropy, tanh"),
    **{f"fa{i}{j}": MapName(f"FA{i}{j}", f"FA of λ{i} and λ{j}") for i, j in ("12", "13", "23")},
    **{x: MapName(f"c{x[0]}", f"Westin's {x} measure") for x in ("linear", "planar", "spherical")},
    "lattice": MapName("LI", "Lattice index"),
    "coherence": MapName("Coherence", "Coherence of v1 with its neighbors"),
    "mode": MapName("Mode", "Tensor mode"),
    "trace": MapName("Trace", "Trace", _DIFFUSIVITY),
    "eigenvalues": MapName("λ", "Eigenvalues", _DIFFUSIVITY),
    "eigenvalue_sd": MapName("SD of λ", "SD of the eigenvalues", _DIFFUSIVITY),
    **{f"l{i}": MapName(f"λ{i}", f"Eigenvalue {i}", _DIFFUSIVITY) for i in "123"},
    **{f"v{i}": MapName(f"v{i}", f"Eigenvector {i}") for i in "123"},
    **{
        f"d{ij}": MapName(f"D{ij}", f"Tensor element {ij}", _DIFFUSIVITY)
        for ij in ("xx", "yy", "zz", "xy", "xz", "yz")
    },
    "s0": MapName("S0", "Fitted b0 signal"),
    "mask": MapName("Mask", "Brain mask"),
    "gfa": MapName("GFA", "Generalized FA"),
    "mk": MapName("MK", "Mean kurtosis"),
    "ak": MapName("AK", "Axial kurtosis"),
    "rk": MapName("RK", "Radial kurtosis"),
    "kfa": MapName("KFA", "Kurtosis FA"),
    "gm": MapName("GM", "Gray matter signal"),
    "csf": MapName("CSF", "CSF signal"),
    "fdd": MapName("FDD", "Fraction of diffusion along the fibers"),
    "bias": MapName("Bias field", "Bias field"),
    "displacement": MapName("Displacement", "Susceptibility displacement", "mm"),
    "peaks": MapName("Peaks", "ODF peaks"),
}


def map_name(name: str) -> MapName:
    """Look a map up. A name such as ``sub-01_MD`` stays as it is, and gets the unit of its end."""
    if name.lower() in _NAMES:
        return _NAMES[name.lower()]
    last = _NAMES.get(re.split(r"[-_ /]", name.lower())[-1])
    return MapName(name, name, last.unit if last else "")
