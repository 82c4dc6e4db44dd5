"""The method as the search sees it: an answer after each round, and the work of the next."""

from contextlib import ExitStack
from dataclasses import replace

from reachavoid.methods.goal import Goal
from reachavoid.methods.options import Options
from reachavoid.methods.protocol import Answers
from reachavoid.methods.statistical.record import Record, Streams
from reachavoid.methods.statistical.rounds import Rounds
from reachavoid.methods.statistical.samples import measurements
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.cluster import connected
from reachavoid.support.threads import threads


def answers(problem: Problem, options: Options, run: Run) -> Answers:
    """All the answers hold together, with the confidence of these settled options."""
    assert options.confidence is not None
    assert options.seed is not None
    samples = measurements(problem) if options.from_samples else None
    record, began, answered = (
        Record(problem, options.seed, options.confidence, samples),
        run.work,
        False,
    )
    with ExitStack() as stack:
        cluster = stack.enter_context(connected(options.scheduler)) if options.scheduler else None
        try:
            with run.timing("build"):
                rounds = Rounds(Streams(record, run.poll, cluster), Goal.of(options))
            while True:
                with run.timing("solve"):
                    rounds.advance()
                run.count(began + rounds.work - run.work)
                needed, outlook = rounds.outlook()
                answer, answered = rounds.record.answer(), True
                yield replace(answer, notes=answer.notes + outlook)
                cores = cluster.threads if cluster else threads()
                left = run.work_left if run.time_limit is None else 3 * cores * run.remaining
                if needed > left and answer.width <= Goal.of(options).tolerance:
                    return "the threshold is out of reach"
                if reason := rounds.plan():
                    return reason
                yield rounds.next_work
        except OutOfTime:
            if not answered:
                yield replace(record.answer(), rough=True)
            raise
