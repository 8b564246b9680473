from ._cohort import CohortResult as CohortResult
from ._describe import describe as describe
from ._fitting import fit as fit
from ._pictures import render_tiles as render_tiles
from ._run import RunResult as RunResult
