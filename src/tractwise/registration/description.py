"""Summary of a transform: translation, rotation, scaling and displacement."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.affine import apply_affine
from tractwise.core.grid import Grid
from tractwise.core.scale import decimals, grid_scale
from tractwise.core.transform import Transform
from tractwise.registration.transforms.affine import nearest_orthogonal


def transform_facts(transform: Transform) -> dict[str, Any]:
    """Summarize a transform for JSON. The translation is that of the fixed image's center."""
    matrix, field = transform.matrix, transform.displacement
    center = np.zeros(3) if transform.fixed is None else transform.fixed.bounds.mean(axis=0)
    rotation = nearest_orthogonal(matrix[:3, :3])
    return {
        "matrix": matrix.tolist(),
        "shift_mm": float(np.linalg.norm(apply_affine(matrix, center) - center)),
        "turn": float(
            np.degrees(Rotation.from_matrix(rotation * np.linalg.det(rotation)).magnitude())
        ),
        "stretches": np.linalg.svd(matrix[:3, :3], compute_uv=False).tolist(),
        "largest_displacement_mm": field and float(np.linalg.norm(field.data, axis=3).max()),
        "agreement": transform.agreement,
    }


def describe_transform(facts: dict[str, Any], grid: Grid | None) -> str:
    """Describe the result of `transform_facts` in a sentence, for anatomy on a grid."""
    mm = f".{1 + decimals(grid_scale(grid))}f"
    largest, _, smallest = facts["stretches"]
    text = (
        f"a translation of {facts['shift_mm']:{mm}} mm "
        f"and a rotation of {facts['turn']:.1f} degrees"
    )
    if max(largest - 1, 1 - smallest) > 1e-4:
        text += f", sizes times {smallest:.2f} to {largest:.2f}"
    if facts["largest_displacement_mm"] is not None:
        text += f", deformed by up to {facts['largest_displacement_mm']:{mm}} mm"
    return (
        f"{text}. Edges agree by {facts['agreement']:.2f}, where chance is 0 and the same image 1."
    )
