from ._measure import measure as measure
