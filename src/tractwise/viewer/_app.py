"""The routes. They are the page's own, and each only passes a request on to the library."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

from msgspec import Struct
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route

from tractwise._runtime.errors import OutputError, TractwiseError, check_choice
from tractwise._runtime.findings import collect_findings
from tractwise.io.atomic.output import writing
from tractwise.io.provenance import is_inherited
from tractwise.io.text import to_json
from tractwise.viewer import _answers as answers
from tractwise.viewer import _exports as exports
from tractwise.viewer import _jobs as jobs
from tractwise.viewer import _uploads as uploads
from tractwise.viewer._actions import Action
from tractwise.viewer._catalog import NotOpenError
from tractwise.viewer._guard import Guard
from tractwise.viewer._session import Session, StaleError
from tractwise.viewer._workspace import Brush, Dissection, Look, Mask, Shown, decode

STATIC = Path(__file__).with_name("static")
LARGEST_JSON = 2_000_000  # bytes
LARGEST_FILE = 1_000_000_000
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
Endpoint = Callable[[Request], Awaitable[Response]]


class _TooLargeError(TractwiseError):
    pass


class _Change(Struct):
    revision: int
    dissection: Dissection
    amend: bool = False


class Routes:
    """The app of one session."""

    def __init__(self, session: Session, token: str) -> None:
        self.session = session
        self._job: jobs.Job | None = None
        # Named in the page, the modules load side by side, not each after the one that imports it.
        links = (f'<link rel="modulepreload" href="static/{f.name}">' for f in STATIC.glob("*.js"))
        page = (STATIC / "index.html").read_text("utf-8")
        self._page = page.replace("TOKEN", token).replace("<!-- modules -->", "".join(links))
        self._files = {file.name: file for file in STATIC.iterdir() if file.suffix in _TYPES}
        calls: dict[str, tuple[Any, Callable[..., Any]]] = {
            "overview": (None, answers.overview),
            "scan": (None, answers.scan_facts),
            "volume": (Shown, answers.volume),
            "colormap": (Shown, answers.colormap),
            "labels": (Shown, answers.label_names),
            "surface": (None, answers.surface),
            "mask-voxels": (Mask, answers.mask_voxels),
            "brush-voxels": (Brush, answers.mask_voxels),
            "summary": (answers.OfBundle, answers.summary),
            "lines": (answers.OfBundle, answers.lines),
            "values": (answers.Probe, answers.values),
            "glyphs": (answers.GlyphView, answers.glyphs),
            "statistics": (dict[str, str], lambda *a: exports.statistics(*a).to_dict("records")),
            "profile": (dict[str, str], _profile),
            "prepare": (answers.OfBundle, answers.prepare),
            "edit": (_Change, _edit),
            "undo": (None, lambda s: s.step(back=True) or answers.state(s)),
            "redo": (None, lambda s: s.step(back=False) or answers.state(s)),
            "start-over": (None, lambda s: s.start_over() or answers.state(s)),
            "look": (Look, Session.set_look),
            "mask": (uploads.MaskOfMap, uploads.mask_of_map),
            "start": (Action, self._start),
            "job": (None, lambda _: self._job and self._job.describe()),
            "cancel": (None, lambda _: self._job.cancel() if self._job else None),
            "export": (dict[str, str], _export),
        }
        self.routes = [
            Route("/", lambda _: HTMLResponse(self._page)),
            Route("/static/{name}", self._static),
            Route("/api/upload", self._upload, methods=["POST"]),
            *(Route(f"/api/{n}", self._call(*call), methods=["POST"]) for n, call in calls.items()),
        ]
        handlers: Any = {TractwiseError: _refusal, ClientDisconnect: _refusal, Exception: _refusal}
        app = Starlette(routes=self.routes, exception_handlers=handlers)
        app.router.redirect_slashes = False
        self.app = Guard(app, token)

    def _call(self, kind: Any, work: Callable[..., Any]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            body = b"".join([chunk async for chunk in _limited(request, LARGEST_JSON)])
            asked = () if kind is None else (decode(body, kind),)
            return await run_in_threadpool(_answer, work, self.session, *asked)

        return endpoint

    async def _static(self, request: Request) -> Response:
        if (file := self._files.get(request.path_params["name"])) is None:
            raise NotOpenError("There is no such file.")
        return Response(file.read_bytes(), media_type=_TYPES[file.suffix])

    async def _upload(self, request: Request) -> Response:
        name = uploads.checked_name(request.query_params.get("name", ""))
        try:
            with tempfile.TemporaryDirectory(dir=self.session.store.folder) as scratch:
                with Path(scratch, name).open("wb") as stream:
                    async for chunk in _limited(request, LARGEST_FILE):
                        stream.write(chunk)
                work = uploads.add_file, self.session, Path(scratch, name)
                return await run_in_threadpool(_answer, *work)
        except OSError as error:
            raise OutputError(f"Cannot keep {name}: {error.strerror}.") from error
        except TractwiseError as error:  # the user knows the file by its own name
            raise type(error)(str(error).replace(f"{scratch}/", "")) from error

    def _start(self, session: Session, action: Action) -> dict[str, Any]:
        self._job = jobs.start(session, action, self._job)
        return self._job.describe()


async def _limited(request: Request, most: int) -> AsyncIterator[bytes]:
    error = _TooLargeError(
        f"That is more than the {most / 1e6:,.0f} MB that the page may send. Name large files when "
        "you start the viewer."
    )
    if int(request.headers.get("content-length", 0)) > most:
        raise error
    async for chunk in request.stream():
        most -= len(chunk)
        if most < 0:
            raise error
        yield chunk


def _answer(work: Callable[..., Any], session: Session, *arguments: Any) -> Response:
    with collect_findings() as findings:
        findings += (told := list(session.inherited))
        result = work(session, *arguments)
    del findings[: len(told)]
    session.inherited.update(filter(is_inherited, findings))
    response = result if isinstance(result, Response) else _json(result)
    if notices := findings.notices:
        response.headers["Tractwise-Notices"] = to_json(notices[:5]).replace("\n", "")
    return response


def _json(content: Any, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


def _refusal(request: Request, error: Exception) -> Response:
    if not isinstance(error, TractwiseError | ClientDisconnect):
        return _json(
            {"error": "Tractwise met a fault of its own. The terminal has the details."}, 500
        )
    status = {NotOpenError: 404, StaleError: 409, _TooLargeError: 413}.get(type(error), 400)  # type: ignore[arg-type]
    return _json({"error": str(error)}, status)


def _edit(session: Session, change: _Change) -> dict[str, Any]:
    session.edit(change.dissection, change.revision, amend=change.amend)
    return answers.state(session)


def _profile(session: Session, query: dict[str, str]) -> dict[str, Any]:
    table = exports.profiles(session, query)
    return {"columns": table.to_dict("list"), **table.attrs}


def _export(session: Session, query: dict[str, str]) -> Response:
    check_choice("export", query.get("kind", ""), exports.EXPORTS)
    folder = Path(tempfile.mkdtemp(dir=session.store.folder))
    try:
        with writing(folder):
            file = exports.EXPORTS[query["kind"]](session, query, folder)
    except BaseException:
        shutil.rmtree(folder)
        raise
    headers = {"Tractwise-Facts": to_json({"name": file.name}).replace("\n", "")}
    clear = BackgroundTask(shutil.rmtree, folder)
    return FileResponse(file, 200, headers, "application/octet-stream", clear, file.name)
