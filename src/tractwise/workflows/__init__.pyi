from ._fit import fit as fit
from ._info import describe as describe
from .atlas_build import save_atlas as save_atlas
from .cohort.dataset import CohortResult as CohortResult
from .render import render_tiles as render_tiles
from .run import RunResult as RunResult
