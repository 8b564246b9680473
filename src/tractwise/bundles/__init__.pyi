from ._classification import classify as classify
from ._classification import cross_validate as cross_validate
from ._classification import train_classifier as train_classifier
from ._closest_fiber import align_tracts as align_tracts
from ._cutting import cut as cut
from ._index import VoxelIndex as VoxelIndex
