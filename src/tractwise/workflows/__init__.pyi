from ._check import check_scan as check_scan
from ._convert import convert as convert
from ._describe import describe as describe
from ._fitting import fit as fit
from ._phantoms import demo as demo
from ._phantoms import write_phantom as write_phantom
from ._run import RunResult as RunResult
from ._run import run as run
