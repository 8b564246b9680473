from .template import Template as Template
from .template import build_template as build_template
