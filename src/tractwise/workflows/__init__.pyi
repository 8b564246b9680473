from ._atlas_build import save_atlas as save_atlas
from ._cohort import CohortResult as CohortResult
from ._describe import describe as describe
from ._fitting import fit as fit
from ._pictures import render_tiles as render_tiles
from ._run import RunResult as RunResult
