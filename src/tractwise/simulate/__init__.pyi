from ._phantom import Phantom as Phantom
from ._phantom import add_noise as add_noise
from ._phantom import build_phantom as build_phantom
from ._presets import phantom as phantom
from ._schemes import gradient_scheme as gradient_scheme
from ._shapes import Ellipsoid as Ellipsoid
from ._shapes import Tube as Tube
