"""What `render` is given, sorted and checked."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.core.grid import describe_bounds
from tractwise.core.image import Image
from tractwise.core.odf_field import Field
from tractwise.core.tractogram import Tractogram

Content = Image | Field | Tractogram | Mapping[str, Tractogram]
_MOST_PIXELS = 100_000_000


class Sorted(NamedTuple):
    """Images and fields in their order, and bundles by name."""

    images: list[Image]
    fields: list[Field]
    bundles: dict[str, Tractogram]

    @classmethod
    def of(cls, contents: Iterable[Content]) -> "Sorted":
        """Sort them. A tractogram takes the name of its one group, or else a number."""
        result = cls([], [], {})
        for content in contents:
            for name, part in content.items() if isinstance(content, Mapping) else [("", content)]:
                result._add(name, part)
        return result

    def _add(self, name: str, content: object) -> None:
        if isinstance(content, Image):
            self.images.append(replace(content, name=name) if name else content)
        elif isinstance(content, Field):
            self.fields.append(content)
        elif isinstance(content, Tractogram):
            name = name or (next(iter(content.groups)) if len(content.groups) == 1 else "")
            if name in ("", *self.bundles):
                name = f"{name or 'Bundle'} {len(self.bundles) + 1}"
            self.bundles[name] = content
        else:
            raise OptionError(
                f"Cannot draw a {type(content).__name__}. Give images, fields and tractograms."
            )


def checked_point(at: ArrayLike, bounds: Array) -> Array:
    """Require a point within a box of the world, shape (2, 3)."""
    point = np.asarray(at, dtype=np.float64)
    if point.shape != (3,) or not ((bounds[0] <= point) & (point <= bounds[1])).all():
        raise OptionError(
            f"`at` must be a point x,y,z within {describe_bounds(bounds)}, not {at!r}."
        )
    return point


def check_pixels(size: tuple[int, int], cure: str) -> None:
    """Refuse a picture that is too large to be of use."""
    if size[0] * size[1] > _MOST_PIXELS:
        raise OptionError(
            f"The picture would be {size[0]:,} by {size[1]:,} pixels, more than programs open. "
            + cure
        )
