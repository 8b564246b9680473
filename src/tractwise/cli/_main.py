"""The entry point. Nothing heavy is imported until a command runs."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tractwise._runtime.errors import TractwiseError
from tractwise._version import __version__
from tractwise.cli._command import Parser, command, command_line
from tractwise.cli._interrupt import INTERRUPTED, Interrupt, stop
from tractwise.cli._terminal import say

# In the order of the help. Each has a module of its name, with that function or a group `app`.
_NAMES = (
    "demo",
    "run",
    "info",
    "convert",
    "check",
    "denoise",
    "degibbs",
    "correct",
    "fit",
    "track",
    "sift2",
    "bundles",
    "select",
    "connect",
    "cluster",
    "segment",
    "measure",
    "profile",
    "density",
    "connectome",
    "cohort",
    "align",
    "warp",
    "template",
    "tissues",
    "variability",
    "view",
    "render",
    "atlas",
    "classify",
    "study",
    "simulate",
    "compile",
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of malloc.h
_PLAIN: dict[str, Any] = {
    "rich_markup_mode": None,
    "add_completion": False,
    "pretty_exceptions_enable": False,
}


class _Commands(Mapping[str, Any]):
    """Builds a command when it is asked for. To build all would slow the start of each."""

    def __getitem__(self, name: str) -> Any:
        if name not in _NAMES:
            raise KeyError(name)
        return _built(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)


@cache
def _built(name: str) -> Any:
    module, parent = import_module(f"tractwise.cli._{name}"), typer.Typer(**_PLAIN)
    if hasattr(module, "app"):
        parent.add_typer(module.app, name=name)
    else:
        parent.command(cls=Parser)(command(getattr(module, name)))
    return typer.main.get_group(parent).commands[name]


class _Root(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _Commands()  # type: ignore[assignment]


app = typer.Typer(cls=_Root, context_settings={"help_option_names": ["-h", "--help"]}, **_PLAIN)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tractwise {__version__}")
        raise typer.Exit


@app.callback(no_args_is_help=True, epilog="Start with: tractwise run SCAN -o DIR")
def _tractwise(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Diffusion MRI from the scanner to tensor maps, fiber bundles and tract statistics."""


def execute(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code: 2 for bad input."""
    token = command_line.set(["tractwise", *arguments])
    try:
        try:
            app(_shared_flags_last(list(arguments)), prog_name="tractwise")
        except SystemExit as end:
            sys.stdout.flush()
            return int(end.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except TractwiseError as error:
        return _failed(str(error), 2)
    except MemoryError:
        return _failed("there is not enough memory for this. Nothing was written.", 1)
    except BrokenPipeError:  # the reader has closed the pipe; Typer ends in the same way
        return 1
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS):
            raise
        target = error.filename or "standard output or a temporary file"
        return _failed(f"Cannot write to {target}: {error.strerror}.", 2)
    finally:
        command_line.reset(token)
    return 0


def main() -> None:
    """Run the command line of this process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Tractwise runs its own thread pool
    sys.setswitchinterval(2e-4)  # a thread that is back from NumPy else waits 5 ms for its turn
    _tune_memory()
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:  # closed by the shell
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        getattr(sys, name).reconfigure(errors="backslashreplace")
    codes: list[int] = []
    atexit.register(_exit_at_once, codes)  # first, so that it runs after all that register later
    interrupt = Interrupt()
    try:
        code = execute(sys.argv[1:])
        interrupt.stop_unwinding()
    except (Exception, KeyboardInterrupt):
        if not interrupt.has_come:  # else some library has turned it into an error of its own
            raise
        code = INTERRUPTED
    if code == INTERRUPTED:
        stop()
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:  # Python would try again as it exits, and change the code
            os._exit(code)
    codes.append(code)
    sys.exit(code)


def _tune_memory() -> None:
    """Collect garbage seldom, and have glibc keep freed arrays: the system zeroes each new page."""
    gc.set_threshold(200_000)  # collecting during imports is a fifth of their time
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):  # another C library
            import ctypes

            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _exit_at_once(codes: list[int]) -> None:
    """Skip taking Numba's and NumPy's modules apart, once the command has ended well."""
    for code in codes:
        sys.stdout.flush()
        os._exit(code)


def _failed(message: str, code: int) -> int:
    with suppress(OSError):  # the log may be on the full disk too
        say(f"Error: {message}")
    return code


def _shared_flags_last(arguments: list[str]) -> list[str]:
    """Let the flags of every command also stand before its name."""
    count = 0
    while count < len(arguments):
        if arguments[count].partition("=")[0] not in ("--threads", "--quiet", "--force", "--json"):
            break
        count += 2 if arguments[count] == "--threads" else 1
    return arguments[count:] + arguments[:count]
