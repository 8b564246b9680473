from ._segmenting import Segmentation as Segmentation
from ._segmenting import segment as segment
