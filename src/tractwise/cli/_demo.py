"""tractwise demo."""

from pathlib import Path

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import OutputFolder
from tractwise.cli._run import outcome


def demo(shared: Shared, output: OutputFolder = Path("tractwise-demo")) -> Outcome:
    """Do the main job on a generated brain-like phantom."""
    from tractwise.io._output import check_free

    check_free([output / "provenance.json"], shared.force)
    return outcome(tw.run(tw.simulate.phantom("brain", snr=30).scan, output, force=shared.force))
