"""tractwise view."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import OpenOptions, option
from tractwise.cli._terminal import say


def view(
    source: OpenOptions,
    shared: Shared,
    paths: Annotated[
        list[Path] | None,
        Argument(metavar="FILE_OR_DIR", help="run's folder, images, tracts, a scan, a workspace."),
    ] = None,
    port: Annotated[int, option("N", "The port on this machine; 0 takes a free one.")] = 0,
    browser: Annotated[bool, Option(help="Open the address in the browser.")] = True,
) -> Outcome:
    """View, dissect and measure in the browser.

    It prints its address and serves until Ctrl-C. Only this machine can reach it, and only with the
    token in that address. Your work is kept, and is there when the same files are opened again.

    For example:

        tractwise view out
        tractwise view fa.nii.gz cst.tck
    """
    from tractwise.viewer.server import Viewer, serve

    with Viewer(*paths or (), port=port, **given(source)) as viewer:
        print(f'{{"address": "{viewer.address}"}}' if shared.json else viewer.address, flush=True)
        if not shared.quiet:
            say("The viewer is at this address. Ctrl-C stops it; your work is kept.")
        serve(viewer, browser)
    return Outcome(None, "")
