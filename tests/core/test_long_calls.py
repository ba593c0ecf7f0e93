"""A long call says what it does, can be stopped, or is refused before it begins."""

import _thread
import io
import signal
import sys
import threading

import pytest
from families import independent, one_unit
from support import refuses

import rpgt
from rpgt.core import progress
from rpgt.core.boundary import public
from rpgt.core.tasks import interruptible
from rpgt.regeneration.overlap import refinement
from rpgt.time_dependent.lattice.method import Lattice


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        if "about" in text:
            self.written.set()
        return count


@pytest.fixture
def on_a_terminal(monkeypatch):
    def start():
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", "200")
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        return terminal

    return start


def test_a_call_that_lasts_shows_its_step_and_prediction(on_a_terminal, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    terminal = on_a_terminal()

    @public
    def slow():
        progress.step("lattice", 43)
        assert terminal.written.wait(20)

    slow()
    assert "slow: lattice, about 40 s" in terminal.getvalue()
    assert sys.stderr is terminal


def test_a_quick_call_shows_nothing(on_a_terminal, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 60)
    terminal = on_a_terminal()
    rpgt.transient(one_unit(), [1])
    assert terminal.getvalue() == ""


def test_ctrl_c_does_not_wait_for_compiled_code(request):
    # A job in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    released, finished = threading.Event(), []

    def deaf():
        _thread.interrupt_main()
        finished.append(released.wait(60))

    with pytest.raises(KeyboardInterrupt):
        interruptible(deaf)
    assert finished == []
    released.set()


def test_an_error_in_compiled_code_reaches_the_caller():
    assert interruptible(divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        interruptible(divmod, 7, 0)


def test_too_long_a_lattice_is_refused_before_it_begins(monkeypatch):
    monkeypatch.setattr(Lattice, "solve", None)
    monkeypatch.setattr("rpgt.time_dependent.table.METHODS", ((Lattice,),))
    graph = independent(*[("weibull(2, 1e6)", "uniform(0.1, 0.3)")] * 2)[0]
    with refuses(r"would take about [\d,]+ s, more than the limit of 120 s.*simulate"):
        rpgt.transient(graph, [1e7])


def test_too_many_ages_are_refused_before_any_is_solved(monkeypatch):
    monkeypatch.setattr(refinement, "Reduction", None)
    monkeypatch.setattr("rpgt.core.limits.PREDICTED_SECONDS", 0.01)
    with refuses("overlapping clocks need over.*simulate"):
        rpgt.solve(independent(*[("weibull(2, 5)", "deterministic(1)")] * 3)[0])
