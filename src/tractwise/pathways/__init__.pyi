from .connect import Connections as Connections
from .connect import Route as Route
