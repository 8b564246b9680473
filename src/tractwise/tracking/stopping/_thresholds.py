"""What a method follows of a field, and where it may go."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import OptionError, check_choice, check_range
from tractwise._runtime.types import Bools
from tractwise.core.odf_field import Field, OdfField, peaks_in
from tractwise.core.peaks import Peaks, usual_strength
from tractwise.core.tensor_field import TensorField
from tractwise.tracking.methods import CROSSING_TRACKERS, TRACKERS

_SHARP_PEAKS = ("sparse", "pas", "tdf")  # models whose harmonics are only a blur of their peaks


class Course(NamedTuple):
    """`strong` marks the default seeds, and `advice` is what to say if there are none."""

    method: str
    field: Field
    passable: Bools
    strong: Bools
    min_strength: float
    thresholds: dict[str, float]
    advice: str


def course_of(
    field: Field, method: str | None, min_fa: float | None, min_amplitude: float | None
) -> Course:
    """Fill in the defaults, or say why a method cannot follow a field."""
    for name, value in ("min_fa", min_fa), ("min_amplitude", min_amplitude):
        check_range(name, 0 if value is None else value, 0, 1)
    tensors = field if isinstance(field, TensorField) else field.tensors
    method = method or _own_method(field)
    check_choice(TRACKERS.family, method, tuple(TRACKERS))
    if method not in CROSSING_TRACKERS:
        if tensors is None:
            raise OptionError(f"The method {method} follows tensors, and this field has none.")
        if min_amplitude is not None:
            raise OptionError(f"--min-amplitude is for ODFs and peaks, not the method {method}.")
        min_fa = 0.2 if min_fa is None else min_fa
        advice = f"No voxel has an FA of {min_fa:g} or more. Try a lower --min-fa."
        strong = tensors.fa.data >= min_fa
        return Course(
            method, tensors, tensors.mask.data, strong, float(min_fa), {"min_fa": min_fa}, advice
        )

    if isinstance(field, TensorField) or (isinstance(field, Peaks) and method != "peaks"):
        raise OptionError(f"The method {method} needs ODFs. Fit them with --model csd.")
    share = 0.1 if min_amplitude is None else min_amplitude
    passable = strong = field.mask.data
    if tensors is not None:
        if min_fa is None:
            min_fa = round(usual_strength(tensors.fa.data[passable]) / 8, 3)
            strong = tensors.fa.data >= 2 * min_fa  # keeps the default seeds in white matter
        passable = passable & (tensors.fa.data >= min_fa)
    elif min_fa:
        raise OptionError("--min-fa needs tensors, and this field has none. Use --min-amplitude.")
    followed = peaks_in(field) if method == "peaks" else field
    if isinstance(followed, OdfField):
        rises = followed._ranges[1].reshape(field.grid.shape, order="F")
    else:
        rises = np.linalg.norm(followed.data[..., :3], axis=3)
    least = share * usual_strength(rises[field.mask.data])
    advice = "No voxel has a peak that is high enough. Try a lower --min-amplitude or --min-fa."
    thresholds = {"min_fa": min_fa or 0.0, "min_amplitude": share}
    return Course(
        method, followed, passable, strong & (rises > 2 * least), least, thresholds, advice
    )


def _own_method(field: Field) -> str:
    if isinstance(field, OdfField):
        return "peaks" if field.settings.get("model") in _SHARP_PEAKS else "odf"
    return "peaks" if isinstance(field, Peaks) else "streamline"
