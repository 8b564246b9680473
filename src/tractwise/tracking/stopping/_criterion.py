"""Why streamlines end. The per-streamline data ``stop`` holds these numbers, so they are fixed."""

STOPS = ("anisotropy", "angle", "mask", "length", "trapped")
ANISOTROPY, ANGLE, MASK, LENGTH, TRAPPED = range(len(STOPS))
