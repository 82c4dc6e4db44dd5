"""Neither compiling nor a large program breaks a time limit, and a result says what it lacked."""

import pickle
import runpy
import sys
from io import BytesIO
from types import SimpleNamespace

import psutil
import pytest

import reachavoid as ra
from reachavoid.methods import diagnosis
from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.piecewise import Piecewise
from reachavoid.methods.search import job, warm_up
from reachavoid.methods.search.loop import solve
from reachavoid.support import compiling, threads
from reachavoid.support.clock import Run
from reachavoid.support.limits import memory_budget


def test_a_missing_kernel_is_refused_or_compiled(tmp_path, monkeypatch):
    from reachavoid.proofs.arithmetic import compiled

    (tmp_path / "fresh.py").write_text("def span(start, stop):\n    return stop - start\n")
    span = compiled.kernel(runpy.run_path(str(tmp_path / "fresh.py"), run_name="runpy")["span"])
    monkeypatch.setattr(threads, "threads", lambda: 2)
    with compiling.watching(Run(), refuse=True), pytest.raises(compiling.NotCompiled):
        threads.in_parallel(span, 10, 1)
    with compiling.watching(Run(), refuse=False):
        assert sum(threads.in_parallel(span, 10, 1)) == 10


@pytest.fixture
def uncompiled(monkeypatch):
    """The piecewise method, as if it needed a kernel that another process is asked for."""
    process, answers = SimpleNamespace(running=True, asked=0), Piecewise.answers

    def needing_a_kernel(*arguments):
        if not process.asked:
            compiling.begin(cached=True)
        yield from answers(*arguments)

    def start(*_):
        process.asked += 1
        return process

    monkeypatch.setattr(Piecewise, "answers", needing_a_kernel)
    monkeypatch.setattr(job, "warm_up", start)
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
            taken.extend([answer.rough] if isinstance(answer, Answer) else [])
            yield answer

    request = pickle.dumps((ra.load("linear-stable"), Options("piecewise"), 1))
    monkeypatch.setattr(Piecewise, "answers", watched)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=BytesIO(request)))
    warm_up._main()
    assert taken == [True, False]


def test_a_degree_search_that_lacks_work_says_so():
    problem, run = ra.load("linear-stable").with_horizon(2), Run()
    assert solve(problem, Options("sos"), run, work=0.3).degree == 2
    assert any("allow it with --time-limit" in note for note in run.notes)


@pytest.mark.parametrize("cached", [True, False])
def test_compiling_that_cannot_be_kept_names_its_remedy(cached):
    run = Run()
    with compiling.watching(run, refuse=False):
        compiling.begin(cached)
    assert any("NUMBA_CACHE_DIR" in note for note in run.notes) is not cached


def test_nothing_is_simulated_for_a_note_once_the_time_is_up(monkeypatch):
    monkeypatch.setattr(diagnosis, "why_so_low", None)
    result = ra.verify("upright-pendulum", method="mesh", time_limit=1e-6)
    assert (result.status, result.lower_bound or 0) == ("time-limit", 0)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_threads_and_memory_keep_within_the_limit_on_addresses(monkeypatch):
    limit = psutil.Process().memory_info().vms + 10**8
    monkeypatch.setattr("resource.getrlimit", lambda _: (limit, limit))
    assert (threads.threads(), memory_budget() <= 10**8) == (1, True)
