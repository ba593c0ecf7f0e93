"""The guards and the end of the server that each test starts."""

import http.client
import json
import os
import signal
import socket
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from browsing import workbench
from support import SERIES, cli, python, written

from rpgt.core import limits

TEXT = SERIES.read_text("utf-8")
pytestmark = pytest.mark.slow
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outer") / "models"
    folder.mkdir()
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with workbench(written(folder, "model.yaml", TEXT)) as process:
        yield process


def ask(server, path="", body=None, **headers):
    address = urlsplit(server.address)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    body = json.dumps(body) if isinstance(body, dict) else body
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    whole = path if path.startswith("/") else address.path + path
    connection.request("GET" if body is None else "POST", whole, body, headers)
    return connection.getresponse()


def test_the_secret_is_needed(server):
    secret = urlsplit(server.address).path.strip("/")
    assert len(secret) >= 32
    assert b"Two units in series" in ask(server, "file").read()
    for path in ("/", "/file", "//file", f"/{secret[:-1]}/file", f"/{secret}x/file", "/%C3%A9/"):
        answer = ask(server, path)
        assert (answer.status, secret.encode() in answer.read()) == (403, False)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "127.0.0.1.example.org"},
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(server, folder, headers):
    assert ask(server, "file", **headers).status == 403
    assert ask(server, "save", {"text": "", "name": "foreign.yaml"}, **headers).status == 403
    assert not (folder / "foreign.yaml").exists()


@on_linux
def test_it_listens_on_loopback_alone(server):
    port = f":{urlsplit(server.address).port:04X}"
    tables = [each for each in map(Path, ("/proc/net/tcp", "/proc/net/tcp6")) if each.exists()]
    rows = [line.split() for each in tables for line in each.read_text().splitlines()]
    assert [r[1] for r in rows if r[1].endswith(port) and r[3] == "0A"] == [f"0100007F{port}"]


def test_no_other_file_is_read_or_written(server, folder):
    other = written(folder, "other.yaml", "theirs")
    (folder / "link.yaml").symlink_to(folder.parent / "target.yaml")
    before = sorted(folder.parent.rglob("*"))
    names = ["other.yaml", "link.yaml", "../up.yaml", "..\\up.yaml", f"{folder.parent}/up.yaml"]
    for name in [*names, "run.py", ".hidden.yaml", "a\0.yaml", "", None]:
        for stamp in (None, ""):
            assert ask(server, "save", {"text": "x", "name": name, "stamp": stamp}).status == 400
    assert (sorted(folder.parent.rglob("*")), other.read_text()) == (before, "theirs")
    for path in ("other.yaml", "../server.py", "..%2Fserver.py", "%2E%2E/server.py"):
        assert ask(server, path).status == 404


def test_oversized_or_broken_input_is_refused(server):
    assert ask(server, "look", "", Content_Length=str(limits.WORKBENCH_BYTES + 1)).status == 413
    assert ask(server, "look", {"text": "#" * (limits.WORKBENCH_TEXT + 1)}).status == 413
    assert ask(server, "look", "0\r\n\r\n", Transfer_Encoding="chunked").status == 411
    for body in ("{", "[]", '{"text": 1}', '{"text": "\\ud800"}', "[" * 100_000):
        assert ask(server, "look", body).status == 400


def test_the_browser_is_invited_once(tmp_path):
    opener = written(tmp_path, "opener.py", "import sys; open('seen', 'w').write(sys.argv[1])")
    env = os.environ | {"BROWSER": f"{sys.executable} {opener} %s"}
    with workbench("--browser", env=env, cwd=tmp_path) as server:
        for _ in range(300):
            time.sleep(0.1)
            if (seen := tmp_path / "seen").exists() and seen.read_text():
                break
        invitation = urlsplit(seen.read_text()).path
        assert invitation.strip("/") not in server.address
        assert server.address.endswith(ask(server, invitation).getheader("Location"))
        assert ask(server, invitation).status == 403


def test_a_port_that_is_taken_and_a_missing_extra_are_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = python("-m", "rpgt", "open", "--port", taken.getsockname()[1], "--no-browser")
    assert (run.returncode, "cannot be used" in run.stderr) == (2, True)
    code = "import sys; sys.modules['uvicorn'] = None; from rpgt.cli.main import main; main()"
    assert "[workbench]" in python("-c", code, "open").stderr
    assert "no folder" in cli("open", tmp_path / "none/model.yaml").stderr


def children(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [Path("/proc", each, "cwd") for one in lists for each in one.read_text().split()]


@on_linux
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_its_end_is_that_of_its_workers(ending, tmp_path):
    with workbench(env=os.environ | {"TMPDIR": str(tmp_path)}) as server:
        answer = ask(server, "download", {"text": TEXT, "what": "paper", "kind": "pdf"})
        workers = []
        while answer.status == 200 and len(workers := children(server)) < 3:
            time.sleep(0.1)
        server.send_signal(ending)
        assert (server.wait(30), server.stderr.read()) == (128 + ending, "")
    assert [each.exists() for each in workers] == [False] * 3
    assert list(tmp_path.iterdir()) == []
