"""tractwise check."""

import tractwise as tw
from tractwise._runtime.findings import as_flags
from tractwise.cli._command import Outcome
from tractwise.cli._options import Mask, ScanOptions, Scans, region


def check(scans: Scans, source: ScanOptions, mask: Mask = None) -> Outcome:
    """Look for gradient flips, bad slices, motion and noise.

    It changes nothing. Each finding is good, a caution or a problem, and the exit code is 0 for all
    three.

    For example:

        tractwise check dwi.nii.gz
    """
    result = tw.check_scan(source.load(scans), mask=region(mask))
    lines = [f"{one.level:8} {one.topic}: {as_flags(one.text)}" for one in result.findings]
    return Outcome(result.to_dict(), "\n".join([f"Verdict: {result.verdict}", *lines]), False)
