"""Keeps patient data from other users of the machine, and from other pages in the browser."""

import re
import secrets

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, so that an SSH tunnel works. The name is what defeats DNS rebinding.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; "
        "img-src 'self' data: blob:; connect-src 'self' data:; base-uri 'self'; "
        "form-action 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Lets through ``/?token=TOKEN``, and ``/TOKEN/...`` with that first part taken off.

    A cookie would also be sent to every other server on this machine, so there is none.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()
        # Only for a notebook, whose origin is unknown. A page that frames it needs the token.
        self.allows_frames = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request."""

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                sent.update(_HEADERS)
                if not self.allows_frames:
                    sent["Content-Security-Policy"] += "; frame-ancestors 'none'"
            await send(message)

        headers = Headers(scope=scope)
        host = headers.get("host", "")
        first, _, rest = scope["path"][1:].partition("/")
        token = (
            QueryParams(scope["query_string"]).get("token", "") if scope["path"] == "/" else first
        )
        if not _LOOPBACK.fullmatch(host):
            refusal = "The viewer answers only at 127.0.0.1."
        elif headers.get("origin", f"http://{host}") != f"http://{host}":
            refusal = "The viewer answers only its own page."
        elif not secrets.compare_digest(token.encode(errors="replace"), self._token):
            refusal = "Open the whole address that tractwise view printed, with its token."
        else:
            return await self._app({**scope, "path": f"/{rest}"}, receive, send_guarded)
        await PlainTextResponse(refusal, 403)(scope, receive, send_guarded)
