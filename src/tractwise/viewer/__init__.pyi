from ._server import Viewer as Viewer
from ._server import view as view
