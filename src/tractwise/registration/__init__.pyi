from ._template import Template as Template
from ._template import build_template as build_template
