"""A measured B0 field map."""

from dataclasses import dataclass, field

from tractwise._runtime.errors import DataError, check_range
from tractwise.core.image import Image


@dataclass(frozen=True, eq=False)
class FieldMap:
    """How far off resonance each voxel is.

    Attributes
    ----------
    hz : Image
        The field, in Hz.
    period : float or None
        The Hz after which it wraps around: 1 over the time between its echoes. None if it is
        unwrapped.
    magnitude : Image or None
        The signal that was measured with it. It tells where the field can be trusted, and how the
        head moved before the scan.
    """

    hz: Image
    period: float | None = field(default=None, kw_only=True)
    magnitude: Image | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for image in self.hz, self.magnitude:
            if image is not None and image.data.ndim != 3:
                raise DataError(f"{image.name} has the shape {image.shape}; a field map is 3D.")
        if self.period is not None:
            check_range("period", self.period, 0, above=True)
