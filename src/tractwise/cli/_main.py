"""The entry point. Nothing heavy is imported until a command runs."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from tractwise._version import __version__
from tractwise.cli import (
    _align,
    _atlas,
    _check,
    _classify,
    _cluster,
    _cohort,
    _connect,
    _connectome,
    _convert,
    _correct,
    _demo,
    _denoise,
    _density,
    _fit,
    _info,
    _measure,
    _profile,
    _render,
    _run,
    _segment,
    _select,
    _simulate,
    _study,
    _template,
    _tissues,
    _track,
    _variability,
    _view,
    _warp,
)
from tractwise.cli._command import Parser, command, command_line
from tractwise.cli._terminal import say
from tractwise.core._errors import TractwiseError

_PLAIN = {"rich_markup_mode": None, "add_completion": False, "pretty_exceptions_enable": False}
app = typer.Typer(context_settings={"help_option_names": ["-h", "--help"]}, **_PLAIN)  # type: ignore[arg-type]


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


for _function in (
    _demo.demo,
    _run.run,
    _info.info,
    _convert.convert,
    _check.check,
    _denoise.denoise,
    _correct.correct,
    _fit.fit,
    _track.track,
    _select.select,
    _connect.connect,
    _cluster.cluster,
    _segment.segment,
    _measure.measure,
    _profile.profile,
    _density.density,
    _connectome.connectome,
    _cohort.cohort,
    _align.align,
    _warp.warp,
    _template.template,
    _tissues.tissues,
    _variability.variability,
    _view.view,
    _render.render,
):
    app.command(cls=Parser)(command(_function))
app.add_typer(_atlas.app, name="atlas")
app.add_typer(_classify.app, name="classify")
app.add_typer(_study.app, name="study")
app.add_typer(_simulate.app, name="simulate")


def execute(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code: 2 for bad input."""
    token = command_line.set(["tractwise", *arguments])
    try:
        app(_shared_flags_last(list(arguments)), prog_name="tractwise")
    except SystemExit as stop:
        return int(stop.code or 0)
    except TractwiseError as error:
        say(f"Error: {error}")
        return 2
    except MemoryError:
        say("Error: there is not enough memory for this. Nothing was written.")
        return 1
    finally:
        command_line.reset(token)
    return 0


def main() -> None:
    """Run the command line of this process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the threads are ours
    gc.set_threshold(200_000)  # collecting during imports is a fifth of their time
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = execute(sys.argv[1:])
    if code == 130:
        say("Stopped.")
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # a thread may be compiling, which would hold up a normal exit
    gc.freeze()
    sys.exit(code)


def _shared_flags_last(arguments: list[str]) -> list[str]:
    """Let the flags of every command also stand before its name."""
    count = 0
    while count < len(arguments):
        if arguments[count].partition("=")[0] not in ("--threads", "--quiet", "--force", "--json"):
            break
        count += 2 if arguments[count] == "--threads" else 1
    return arguments[count:] + arguments[:count]
