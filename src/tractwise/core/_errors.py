"""The public home of the errors, which the layers under this one raise too."""

from tractwise._runtime.errors import DataError as DataError
from tractwise._runtime.errors import FileError as FileError
from tractwise._runtime.errors import GradientError as GradientError
from tractwise._runtime.errors import OptionError as OptionError
from tractwise._runtime.errors import OutputError as OutputError
from tractwise._runtime.errors import RegistrationError as RegistrationError
