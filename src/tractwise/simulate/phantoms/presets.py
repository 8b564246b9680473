"""Phantoms by name."""

from typing import Any

from tractwise._runtime.public import options_of
from tractwise.core.gradients import Gradients
from tractwise.core.grid import Grid
from tractwise.simulate.methods import PRESETS
from tractwise.simulate.phantoms.build import Phantom, build_phantom
from tractwise.simulate.schemes import gradient_scheme


@options_of("simulate.methods:PRESETS")
def phantom(
    preset: str = "brain",
    *,
    gradients: Gradients | None = None,
    grid: Grid | None = None,
    snr: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Phantom:
    """Simulate a named phantom. Its shapes lie around the world's origin.

    Parameters
    ----------
    preset : str, optional
        ``"brain"``, ``"straight"``, ``"circle"`` or ``"crossing"``; Mishra's ``"blocks"``,
        ``"spirals"`` or ``"gap"``; Aja-Fernández's ``"stripes"``; Wu's ``"sinusoid"``,
        ``"two-routes"``, ``"three-routes"``, ``"three-regions"``, ``"four-regions"`` or
        ``"kissing"``; ``"spindle"``; or ``"phantomas"``.
    gradients : Gradients, optional
        In place of the preset's own.
    grid : Grid, optional
        In place of the preset's own; any affine.
    snr : float, optional
        The fibers' b0 signal over the Rician noise's sigma. By default there is no noise.
    seed : int, optional
        Fixes the noise.
    **options
        The preset's own, which are the `angle` of ``"crossing"``, in degrees, and the `geometry`
        of ``"phantomas"``, as its JSON file holds it.

    Returns
    -------
    Phantom
    """
    layout = PRESETS.get(preset, **options)()
    return build_phantom(
        layout.tubes,
        layout.grid if grid is None else grid,
        tissue=layout.tissue,
        lesions=layout.lesions,
        gradients=gradient_scheme(layout.directions, b=layout.b)
        if gradients is None
        else gradients,
        snr=snr,
        seed=seed,
    )
