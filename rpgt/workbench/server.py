"""The workbench's server: the page, the opened file, and the way to the workers."""

import json
import os
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route

from rpgt.core import limits
from rpgt.core.boundary import as_model_error
from rpgt.core.errors import LimitError, ModelError
from rpgt.formats.files import example_files
from rpgt.formats.text_files import read_text
from rpgt.workbench.guard import HOST, Guard
from rpgt.workbench.opened_file import ChangedOnDiskError, OpenedFile, checked_text
from rpgt.workbench.workers import Worker

_PAGE = {each.name: each for each in Path(__file__).with_name("page").iterdir()}
# Named here, since the registry of Windows may call a script plain text.
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_JOBS = ("look", "tab", "download")  # each has a worker, so none waits for another kind


def _page(request: Request) -> Response:
    if not (path := _PAGE.get(request.path_params.get("name", "index.html"))):
        raise HTTPException(404)
    return Response(path.read_bytes(), media_type=_KINDS[path.suffix])


async def _asked(request: Request) -> dict[str, Any]:
    try:
        asked = json.loads(await request.body())
        json.dumps(asked, ensure_ascii=False).encode()
        checked_text(asked["text"])
    except LimitError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ModelError("the request is not a model's text in JSON") from None
    return dict(asked)


def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, ChangedOnDiskError):
        return JSONResponse({"stamp": str(error)}, 409)
    said = error if isinstance(error, ModelError) else as_model_error(error, "the workbench")
    return PlainTextResponse(str(said), 413 if isinstance(error, LimitError) else 400)


def _application(file: OpenedFile, workers: Mapping[str, Worker], secret: str) -> Starlette:
    """Every path begins with the secret. A job's answer comes as lines of JSON."""

    async def opened(request: Request) -> Response:
        examples = {name: read_text(path) for name, path in example_files().items()}
        more = {"examples": examples, "most_bytes": limits.WORKBENCH_BYTES}
        return JSONResponse(file.read(request.query_params.get("title")) | more)

    async def save(request: Request) -> Response:
        asked = await _asked(request)
        return JSONResponse(file.save(asked["text"], str(asked.get("name")), asked.get("stamp")))

    async def job(request: Request) -> Response:
        name = request.url.path.rpartition("/")[2]
        parts = workers[name].answer(await _asked(request) | {"job": name}, request.is_disconnected)
        lines = (json.dumps(part) + "\n" async for part in parts)
        return StreamingResponse(lines, media_type="application/x-ndjson")

    routes = [Route("/", _page), Route("/file", opened), Route("/save", save, methods=["POST"])]
    routes += [
        *(Route(f"/{name}", job, methods=["POST"]) for name in _JOBS),
        Route("/{name}", _page),
    ]
    refusals = dict.fromkeys((ModelError, OSError), _refusal)
    return Starlette(routes=[Mount(f"/{secret}", routes=routes)], exception_handlers=refusals)


def _listening(port: int) -> socket.socket:
    # Only with the protocol named does asyncio send small answers at once.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    reuse = getattr(socket, "SO_EXCLUSIVEADDRUSE" if os.name == "nt" else "SO_REUSEADDR")
    listener.setsockopt(socket.SOL_SOCKET, reuse, 1)
    try:
        listener.bind((HOST, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise ModelError(
            f"port {port} cannot be used: {error.strerror}. Leave out --port."
        ) from None
    return listener


class _Server(uvicorn.Server):
    """At Ctrl-C the jobs end first, or their answers would hold it open."""

    workers: Mapping[str, Worker]

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for worker in self.workers.values():
            worker.close()
        await super().shutdown(sockets)


def serve(path: Path | None, port: int, browser: bool) -> None:
    """Print the address, and answer there until Ctrl-C."""
    file, secret = OpenedFile(path), secrets.token_urlsafe(24)
    invitation = secrets.token_urlsafe(24) if browser else ""
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):  # these too must remove the work folders
        signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))
    with ExitStack() as ending:
        listener = ending.enter_context(_listening(port))
        port = listener.getsockname()[1]
        workers = {name: ending.enter_context(closing(Worker())) for name in _JOBS}
        workers["look"].start()
        guarded = Guard(_application(file, workers, secret), port, secret, invitation)
        quiet: Any = {"log_level": "error", "access_log": False, "server_header": False}
        plain: Any = {"lifespan": "off", "ws": "none", "proxy_headers": False}
        server = _Server(uvicorn.Config(guarded, timeout_graceful_shutdown=1, **quiet, **plain))
        server.workers = workers
        print(f"The workbench is at http://{HOST}:{port}/{secret}/", flush=True)
        print("Keep this window open. Ctrl-C ends it.", flush=True)
        if browser:
            address = f"http://{HOST}:{port}/{invitation}"
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run([listener])
