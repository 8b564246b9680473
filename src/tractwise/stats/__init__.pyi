from ._measure import measure as measure
from ._profile import profile as profile
