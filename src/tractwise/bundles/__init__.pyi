from ._clustering import cluster as cluster
from ._cutting import cut as cut
from ._index import VoxelIndex as VoxelIndex
from ._selection import select as select
