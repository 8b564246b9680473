"""What one visit to the scanner holds for a diffusion analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

from tractwise.core.field_map import FieldMap
from tractwise.core.image import Image
from tractwise.core.scan import Scan


@dataclass(frozen=True, eq=False)
class Exam:
    """The diffusion series of an exam, with what can correct their distortion.

    Attributes
    ----------
    scan : Scan
        The diffusion series, joined.
    reverse : Scan or None
        A b0 of the opposite phase encoding, unless `scan` has both directions itself.
    fieldmap : FieldMap or None
        Loaded only if there is no reversed b0, which corrects better.
    anatomy : Image or None
        A T1.
    choices : sequence of str
        A sentence for each series: what it is used for, or why it is left.
    is_preprocessed : bool
        Whether Tractwise or QSIPrep has corrected `scan` already.
    """

    scan: Scan
    reverse: Scan | None
    fieldmap: FieldMap | None
    anatomy: Image | None
    choices: Sequence[str]
    is_preprocessed: bool
