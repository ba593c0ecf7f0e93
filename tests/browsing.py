"""The workbench as its command starts it, and a browser to work it."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright
from support import program


@contextmanager
def workbench(*arguments, **options):
    """Gives the process, with the `address` that it printed."""
    process = subprocess.Popen(
        [sys.executable, "-m", "rpgt", "open", "--no-browser", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        # A job in the background would pass on that it ignores Ctrl-C.
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        if os.name != "nt"
        else None,
        **options,
    )
    try:
        found = re.search(r"http\S+", process.stdout.readline())
        assert found, process.stderr.read()
        process.address = found[0]
        yield process
    finally:
        process.terminate()
        process.communicate(timeout=30)


@contextmanager
def chromium():
    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        yield browser
        browser.close()


def laptop(browser):
    return browser.new_context(viewport={"width": 1366, "height": 680})
