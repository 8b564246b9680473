"""A transform in a few numbers."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.affine import apply_affine
from tractwise.core.transform import Transform
from tractwise.registration.transforms.affine import nearest_orthogonal


def transform_facts(transform: Transform) -> dict[str, Any]:
    """Return plain values. The shift is that of the fixed image's middle."""
    matrix, field = transform.matrix, transform.displacement
    middle = np.zeros(3) if transform.fixed is None else transform.fixed.bounds.mean(axis=0)
    turn = nearest_orthogonal(matrix[:3, :3])
    return {
        "matrix": matrix.tolist(),
        "shift_mm": float(np.linalg.norm(apply_affine(matrix, middle) - middle)),
        "turn": float(np.degrees(Rotation.from_matrix(turn * np.linalg.det(turn)).magnitude())),
        "stretches": np.linalg.svd(matrix[:3, :3], compute_uv=False).tolist(),
        "largest_displacement_mm": field and float(np.linalg.norm(field.data, axis=3).max()),
        "agreement": transform.agreement,
    }


def describe_transform(facts: dict[str, Any]) -> str:
    """Put those values into words."""
    most, _, least = facts["stretches"]
    text = f"a shift of {facts['shift_mm']:.1f} mm and a turn of {facts['turn']:.1f} degrees"
    if max(most - 1, 1 - least) > 1e-4:
        text += f", sizes times {least:.2f} to {most:.2f}"
    if facts["largest_displacement_mm"] is not None:
        text += f", deformed by up to {facts['largest_displacement_mm']:.1f} mm"
    return (
        f"{text}. Edges agree by {facts['agreement']:.2f}, where chance is 0 and the same image 1."
    )
