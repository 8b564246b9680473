from ._measure import measure as measure
from ._profile import profile as profile
from ._variability import Variability as Variability
from ._variability import variability as variability
