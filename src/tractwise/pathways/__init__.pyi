from ._connecting import Connections as Connections
from ._connecting import Route as Route
