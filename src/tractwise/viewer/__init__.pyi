from ._server import Viewer as Viewer
