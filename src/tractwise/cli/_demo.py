"""tractwise demo."""

from pathlib import Path

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import OutputFolder
from tractwise.cli._run import outcome


def demo(shared: Shared, output: OutputFolder = Path("tractwise-demo")) -> Outcome:
    """Try the whole pipeline on a simulated brain phantom.

    It writes a brain mask, tensors and their maps (FA, MD and others), tracts.tck and report.html.
    Then open report.html, or explore the folder with view.

    For example:

        tractwise demo -o demo
        tractwise view demo
    """
    from tractwise.io.atomic.output import check_free

    check_free([output / "provenance.json"], shared.force)
    return outcome(tw.run(tw.simulate.phantom("brain", snr=30).scan, output, force=shared.force))
