"""Starting and stopping the viewer."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import uvicorn

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, TractwiseError, check_count, check_range
from tractwise._runtime.public import public
from tractwise._runtime.types import AnyPath
from tractwise.core.image import OnGrid
from tractwise.core.tractogram import Tractogram
from tractwise.io.atomic.output import temporary_folder
from tractwise.io.images.tensors import is_field_folder
from tractwise.viewer._app import Routes
from tractwise.viewer._exports import file_name
from tractwise.viewer._session import Session

Viewable = AnyPath | OnGrid | Tractogram


class Viewer:
    """The viewer, serving from a thread until it is closed. It is a context manager.

    In a notebook that runs on this machine, it shows itself inline.

    Parameters
    ----------
    *paths : path, Image, Scan, field or Tractogram
        Folders from ``fit`` or ``run``, images, tractograms, a scan, and at most one saved
        workspace. With none, the current folder if it holds tensors. Objects are written to a
        temporary folder, so work on them is not restored later.
    port : int, optional
        On 127.0.0.1; by default a free one.
    **options
        For reading: `bval`, `bvec`, `grad` and `series` as for `load_scan`, `tensor_format` and
        `odf_format` as for `load_field`, and `vtk_space` as for `load_tractogram`.

    Attributes
    ----------
    address : str
        What to open in a browser. Whoever has it, on this machine, can see the data.
    """

    @public
    def __init__(self, *paths: Viewable, port: int = 0, **options: Any) -> None:
        check_count("port", port, 0)
        check_range("port", port, 0, 65535)
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            reason = os.strerror(error.errno or 0)
            raise OptionError(f"Cannot use port {port}: {reason}. Leave out `port`.") from error
        # Else each answer's body waits 40 ms for the browser to acknowledge its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        token = secrets.token_urlsafe(24)
        self._held = ExitStack()
        try:
            files = list(map(self._file, paths)) or ([Path()] if is_field_folder(Path()) else [])
            self._session = Session(files, options)
            self._app = app = Routes(self._session, token).app
        except BaseException:
            self._held.close()
            listener.close()
            raise
        self.address = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
        settings: dict[str, Any] = {"log_config": None, "access_log": False, "proxy_headers": False}
        self._server = uvicorn.Server(
            uvicorn.Config(app, ws="none", lifespan="off", timeout_graceful_shutdown=1, **settings)
        )
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        threading.Thread(target=self._prepare, daemon=True).start()

    def close(self) -> None:
        """Stop serving. The work is on disk already."""
        self._server.should_exit = True
        self._thread.join(1.5)
        self._session.store.close()
        self._held.close()

    def _repr_html_(self) -> str:
        self._app.allows_frames = True
        style = "width: 100%; height: 760px; border: 0"
        return f'<iframe src="{self.address}" title="Tractwise" style="{style}"></iframe>'

    def _file(self, content: Viewable) -> Path:
        if not isinstance(content, OnGrid | Tractogram):
            return Path(content)
        from tractwise.io.foreign import as_file

        folder = self._held.enter_context(temporary_folder())
        return as_file(
            content, folder, file_name(getattr(content, "name", "") or type(content).__name__)
        )

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self) -> None:
        """Load the first map while the browser starts."""
        catalog = self._session.catalog
        with suppress(TractwiseError):  # the page meets the same error, and shows it
            for name in catalog.map_names[:1]:
                catalog.whole(name)


@papers.cites(papers.JIANG_2006)
def view(*paths: Viewable, port: int = 0, browser: bool = True, **options: Any) -> Viewer | None:
    """Open DtiStudio's workbench [1]_ in the browser, and serve it until Ctrl-C.

    Parameters
    ----------
    *paths, port, **options
        As for `tractwise.viewer.Viewer`, which does not block.
    browser : bool, optional
        Open the address, which is printed, if there is a screen.

    Returns
    -------
    Viewer or None
        In a notebook it does not block, but returns the viewer, which shows itself inline.
    """
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return Viewer(*paths, port=port, **options)
    with Viewer(*paths, port=port, **options) as viewer:
        print(viewer.address, flush=True)
        serve(viewer, browser)
    return None


def serve(viewer: Viewer, browser: bool) -> None:
    """Wait for Ctrl-C."""
    # Without a screen, a text browser would take over the terminal.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if browser and (has_screen or sys.platform != "linux"):
        threading.Thread(target=webbrowser.open, args=(viewer.address,), daemon=True).start()
    while viewer._thread.is_alive():
        viewer._thread.join(0.5)
