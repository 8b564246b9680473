"""tractwise check."""

import tractwise as tw
from tractwise._runtime.findings import as_flags
from tractwise.cli._command import Outcome
from tractwise.cli._options import Mask, ScanOptions, Scans, region


def check(scans: Scans, source: ScanOptions, mask: Mask = None) -> Outcome:
    """Find bvec flips, outlier slices, motion and noise.

    It changes nothing. Each finding is good, a caution or a problem, and the exit code is 0 for all
    three.

    For example:

        tractwise check dwi.nii.gz
    """
    result = tw.check_scan(source.load(scans), mask=region(mask))
    lines = [
        f"{finding.level:8} {finding.topic}: {as_flags(finding.text)}"
        for finding in result.findings
    ]
    return Outcome(result.to_dict(), "\n".join([f"Verdict: {result.verdict}", *lines]), False)
