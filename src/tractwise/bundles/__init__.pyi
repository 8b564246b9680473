from ._closest_fiber import align_tracts as align_tracts
from ._index import VoxelIndex as VoxelIndex
from .classification import classify as classify
from .classification import cross_validate as cross_validate
from .classification import train_classifier as train_classifier
from .cutting import cut as cut
