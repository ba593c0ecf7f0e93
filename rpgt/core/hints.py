"""A hint speaks of commands and options on a terminal, and of functions and arguments in Python."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_terminal: ContextVar[bool] = ContextVar("on a terminal", default=False)


@contextmanager
def on_terminal() -> Iterator[None]:
    token = _on_terminal.set(True)
    try:
        yield
    finally:
        _on_terminal.reset(token)


def either(terminal: str, python: str) -> str:
    return terminal if _on_terminal.get() else python


def option(name: str, value: object = None) -> str:
    """`--time-unit hours`, or `time_unit="hours"`. With no value, the option itself."""
    flag = f"--{name.replace('_', '-')}"
    if value is None or value is True:
        return either(flag, f"{name}={value or ''}")
    if isinstance(value, dict):
        typed = ",".join(f"{key}={each}" for key, each in value.items())
    else:
        typed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return either(f"{flag} {quoted_for_shell(typed)}", f"{name}={value!r}")


def quoted_for_shell(text: str) -> str:
    """In double quotes if it needs any, which work on Windows too. A ! needs single ones."""
    return (
        text if re.fullmatch(r"[\w.,=:+/-]+", text) else f"'{text}'" if "!" in text else f'"{text}"'
    )


def columns(**roles: str) -> str:
    return option("columns", roles)


def without_exact() -> str:
    return either("Leave out --exact", "Use exact=False")


def simulate_times() -> str:
    """The way out where no method can follow a curve."""
    return either("rpgt simulate --times", "simulate(times=...)")


def call(function: str, command: str = "") -> str:
    """`rpgt time-to-failure`, or `rpgt.time_to_failure`."""
    return either(f"rpgt {command or function.replace('_', '-')}", f"rpgt.{function}")
