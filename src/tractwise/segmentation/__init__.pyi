from ._segmenting import Segmentation as Segmentation
