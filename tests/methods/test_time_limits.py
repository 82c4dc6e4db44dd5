"""Neither compiling nor a large program breaks a time limit, and a result says what it lacked."""

import pickle
import runpy
import sys
from io import BytesIO
from types import SimpleNamespace

import pytest

import reachavoid as ra
from reachavoid.methods import pursuit, warm_up
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import Piecewise
from reachavoid.methods.sos import degree_search
from reachavoid.support import compiling
from reachavoid.support.clock import Run


def test_a_missing_kernel_is_refused_or_compiled_off_the_clock(tmp_path, monkeypatch):
    from reachavoid.proofs.arithmetic import compiled

    (tmp_path / "fresh.py").write_text("def span(start, stop):\n    return stop - start\n")
    span = compiled.kernel(runpy.run_path(str(tmp_path / "fresh.py"), run_name="runpy")["span"])
    monkeypatch.setattr(compiled, "threads", lambda: 2)
    run, state = Run(100.0), compiling.Compiling(refused=True)
    with compiling.watching(state, run), pytest.raises(compiling.NotCompiled):
        compiled.in_parallel(span, 10, 1)
    state = compiling.Compiling(free=True)
    with compiling.watching(state, run):
        assert sum(compiled.in_parallel(span, 10, 1)) == 10
    assert run.time_limit == pytest.approx(100 + state.seconds)
    assert state.seconds > 0


@pytest.fixture
def uncompiled(monkeypatch):
    """The piecewise method, as if it needed a kernel that another process is asked for."""
    process, answers = SimpleNamespace(running=True, asked=0), Piecewise.answers

    def needing_a_kernel(*arguments):
        if not process.asked:
            try:
                compiling.begin(cached=True)
            finally:
                compiling.end()
        yield from answers(*arguments)

    def start(*_):
        process.asked += 1
        return process

    monkeypatch.setattr(Piecewise, "answers", needing_a_kernel)
    monkeypatch.setattr(pursuit, "warm_up", start)
    return process


def test_a_method_goes_on_once_another_process_has_compiled_it(uncompiled):
    uncompiled.running = False
    result = ra.verify("linear-stable", method="piecewise", time_limit=100)
    assert (result.status, uncompiled.asked) == ("optimal", 1)


def test_a_limit_does_not_wait_for_that_process(uncompiled):
    result = ra.verify("linear-stable", method="piecewise", time_limit=0.1)
    assert (result.status, result.certified, uncompiled.asked) == ("time-limit", False, 1)
    assert any("in the background" in note for note in result.notes)


def test_with_no_limit_it_compiles_by_itself(uncompiled):
    assert (ra.verify("linear-stable").status, uncompiled.asked) == ("optimal", 0)


def test_that_process_takes_the_first_real_answer(monkeypatch):
    taken, answers = [], Piecewise.answers

    def watched(*arguments):
        for answer in answers(*arguments):
            taken.append(answer.rough)
            yield answer

    request = pickle.dumps((ra.load("linear-stable"), Options("piecewise"), 1))
    monkeypatch.setattr(Piecewise, "answers", watched)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=BytesIO(request)))
    warm_up._main()
    assert taken == [True, False]


def test_a_degree_search_that_lacks_time_says_so(monkeypatch):
    monkeypatch.setattr(degree_search, "USEFUL_SHARE", 1e9)
    result = ra.verify("linear-stable", method="sos", horizon=2, time_limit=1000)
    assert (result.status, result.degree) == ("time-limit", 2)
    assert any("no time is left for degree 4" in note for note in result.notes)


@pytest.mark.parametrize("cached", [True, False])
def test_compiling_that_cannot_be_kept_names_its_remedy(cached):
    run = Run()
    with compiling.watching(compiling.Compiling(), run):
        compiling.begin(cached)
        compiling.end()
    assert any("NUMBA_CACHE_DIR" in note for note in run.notes) is not cached
