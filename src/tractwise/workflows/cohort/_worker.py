"""A local worker: a process that takes pickled calls on its input, and ends when that closes."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

# Ctrl-C at a terminal reaches the workers too, but it is the command that ends them.
_PROGRAM = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)
_RESULT = b"result:\n"  # Python's start-up files may have printed something before it
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    """The command's end of a worker. Unlike multiprocessing's, it imports no calling script."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )

    def call(self, work: Callable[[], str]) -> str | None:
        """Wait for the result of `work`. Return None if the process dies first."""
        calls, results = self._process.stdin, self._process.stdout
        assert calls is not None
        assert results is not None
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(pickle.dumps(work), calls)
            calls.flush()
            while results.readline() not in (_RESULT, b""):
                pass
            return pickle.load(results)
        return None

    def end(self) -> None:
        """End it at once, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """Answer calls until the command has ended, however that came about."""
    calls: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(source))
        finally:
            os._exit(1)

    source, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in 0, 1:  # no library or child process may use the pipes
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    threading.Thread(target=listen, daemon=True).start()
    while True:
        results.write(b"\n" + _RESULT + pickle.dumps(pickle.loads(calls.get())()))
        results.flush()
