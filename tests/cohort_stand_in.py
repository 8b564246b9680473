"""What a cohort's workers do in place of a scan. They import it by name."""

import os
import signal
import sys


def do(task, recipe, threads, not_before):
    """Kill the worker at sub-0 every time, and at sub-flaky the first time."""
    print("What a library prints is no result.", flush=True)
    folder = task.file("").parent
    (folder / f".{task.scan.name}.work-{os.getpid()}").mkdir(parents=True)
    is_first = len(list(folder.glob(".*.work-*"))) == 1
    if task.scan.name == "sub-0" or (task.scan.name == "sub-flaky" and is_first):
        os.kill(os.getpid(), signal.SIGKILL)
    task.tidy()
    task.file("modules.txt").write_text("\n".join(sys.modules))
    return ""
