"""What a tracking method follows of a field."""

from tractwise._runtime.errors import OptionError
from tractwise.core.odf_field import Field, OdfField, peaks_in
from tractwise.core.peaks import Peaks
from tractwise.core.tensor_field import TensorField
from tractwise.models.methods import MODELS
from tractwise.tracking.methods import TRACKERS


def default_method(field: Field) -> str:
    """Return the first method in the table that follows what the field is best tracked on."""
    follows = "peaks" if isinstance(field, Peaks) else "tensors"
    if isinstance(field, OdfField):
        model = field.settings.get("model")
        follows = MODELS[str(model)].tracked_on if model in list(MODELS) else "odfs"
    return next(name for name in TRACKERS if TRACKERS[name].follows == follows)


def followed_by(method: str, field: Field) -> Field:
    """Return the field's tensors, peaks or ODFs, or say why the method cannot follow it."""
    follows = TRACKERS[method].follows
    if follows == "tensors":
        tensors = field if isinstance(field, TensorField) else field.tensors
        if tensors is None:
            raise OptionError(f"The method {method} follows tensors, and this field has none.")
        return tensors
    if isinstance(field, TensorField) or (isinstance(field, Peaks) and follows != "peaks"):
        raise OptionError(f"The method {method} needs ODFs. Fit them with `model='csd'`.")
    return peaks_in(field) if follows == "peaks" else field
