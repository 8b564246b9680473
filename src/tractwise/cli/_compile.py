"""tractwise compile."""

import time

from tractwise.cli._command import Outcome


def compile() -> Outcome:
    """Compile ahead, for a container or a cluster.

    The first run on a machine otherwise compiles what it needs. This does that now for run, with
    and without --full, and for the viewer; rarer methods still compile on first use. The code is
    kept in NUMBA_CACHE_DIR if that is set, and else beside the package. It is for this kind of
    processor: for others too, set NUMBA_CPU_NAME=x86-64-v3 and NUMBA_CPU_FEATURES= (empty), both
    now and in each run.

    For example:

        tractwise compile
    """
    from tractwise.workflows.compile import compile_kernels

    start = time.monotonic()
    compile_kernels()
    seconds = time.monotonic() - start
    return Outcome({"seconds": seconds}, f"Compiled, in {seconds:.0f} s.")
