from .segment import Segmentation as Segmentation
