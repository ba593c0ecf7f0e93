"""Who may speak to the workbench: its own page, at the printed address, and no one else."""

import base64
import hashlib
import re
import secrets
from importlib import resources

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rpgt.core import limits

HOST = "127.0.0.1"


def _page_rules() -> dict[str, str]:
    """The page may run its own scripts and the inspector's, and reach nothing but this server."""
    inspector = resources.files("rpgt.display").joinpath("templates/inspector.html")
    script = re.findall(r"(?s)<script>(.*)</script>", inspector.read_text("utf-8"))[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {
        "Content-Security-Policy": f"default-src 'none'; script-src 'self' 'sha256-{digest}'; "
        "style-src 'self' 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }


def _is_same(given: str, secret: str) -> bool:
    return bool(secret) and secrets.compare_digest(ascii(given), ascii(secret))


class Guard:
    """Stands before every request. The secret is the first part of each path.

    Other users of a computer can read the address with which a browser was started. So that one
    holds an `invitation`, which leads to the secret once.
    """

    def __init__(self, app: ASGIApp, port: int, secret: str, invitation: str = "") -> None:
        self._app, self._secret, self._invitation = app, secret, invitation
        self._host, self._rules = HOST if port == 80 else f"{HOST}:{port}", _page_rules()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_rules(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._rules)
            await send(message)

        await (self._own_answer(scope) or self._app)(scope, receive, send_with_rules)

    def _own_answer(self, scope: Scope) -> Response | None:
        """None lets the request in."""
        headers, first = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0]
        if headers.getlist("host") != [self._host]:
            return PlainTextResponse(f"The workbench answers at {self._host} alone.", 403)
        if any(origin != f"http://{self._host}" for origin in headers.getlist("origin")):
            return PlainTextResponse("The workbench answers its own page alone.", 403)
        if _is_same(first, self._invitation):
            self._invitation = ""
            return RedirectResponse(f"/{self._secret}/")
        if not _is_same(first, self._secret):
            return PlainTextResponse("Use the whole address that rpgt open printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        if int(headers.get("content-length", 0)) > limits.WORKBENCH_BYTES:
            most = limits.WORKBENCH_BYTES // 10**6
            return PlainTextResponse(f"This is larger than the limit of {most} MB.", 413)
        return None
