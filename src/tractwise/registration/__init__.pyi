from ._aligning import align as align
from ._template import Template as Template
from ._template import build_template as build_template
from ._warping import warp as warp
