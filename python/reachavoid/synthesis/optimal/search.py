"""`--template optimal`: refine until the proved bound of a table is close to the ceiling."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from reachavoid.methods.answer import Answer
from reachavoid.methods.goal import Goal
from reachavoid.methods.mesh.certificate import MeshCertificate
from reachavoid.methods.mesh.chosen_values import around_table
from reachavoid.methods.mesh.cost import Cost
from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of, settled
from reachavoid.methods.search.loop import ASKED_WORK, solve
from reachavoid.problems.problem import Problem
from reachavoid.problems.table_controller import TableController
from reachavoid.proofs.mesh.checker import check
from reachavoid.proofs.mesh.file import MAX_EPOCHS
from reachavoid.proofs.mesh.parameters import lifted
from reachavoid.proofs.mesh.sweep import Observer
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import OutOfTime, Run
from reachavoid.support.errors import InputError
from reachavoid.support.limits import require_at_most
from reachavoid.synthesis.best_so_far import BestSoFar, Pair
from reachavoid.synthesis.optimal.input_ranges import bounded, is_bounded
from reachavoid.synthesis.optimal.rounds import Round, lower_of, rounds
from reachavoid.synthesis.options import Request

DEFAULT_GAP = 2e-3
_USUAL_WORK = 75.0, 150.0  # with no tolerance or limit: for up to two states, and more
_SEARCH_SHARE, _GIVEN_SHARE = 0.8, 0.06  # of the work. The rest is for the table's own proof.
_FEW_STEPS = 100  # up to which each step gets a table, unasked


class TableSearch:
    def __init__(self, so_far: BestSoFar, request: Request) -> None:
        self._so_far, self._run, options = so_far, so_far.run, so_far.options
        self._open = bare = so_far.problem.with_controller(None)
        model, mesh = bare.model, method_of("mesh")
        if options.method not in ("auto", mesh.name):
            raise InputError(f"a table is proved by the mesh method, not by {options.method}")
        if unusable := mesh.unusable(options):
            flag = options.flag(unusable[0])
            raise InputError(f"a table is proved by the mesh method, which cannot use {flag}")
        self._options = settled(options, mesh, bare.horizon)
        if obstacle := mesh.assess(bare, self._options, self._run).obstacle:
            raise InputError(f"--template optimal needs the mesh method, and {obstacle}")
        if request.time_varying:
            require_at_most(int(bare.horizon), MAX_EPOCHS - 1, "steps with a table each")
        alike = model.stationary and model.spec.steps_alike
        few = _FEW_STEPS if alike else MAX_EPOCHS - 1
        self._per_step = request.time_varying or bare.horizon <= few
        self._gap = options.tolerance or DEFAULT_GAP
        usual = _USUAL_WORK[model.dimension + len(model.variables.parameters) > 2]
        self._budget = self._run.time_limit or (ASKED_WORK if options.tolerance else usual)

    def run(self, given: bool) -> Pair | None:
        """Records what it proves. Returns the problem's own controller, if that is `given`."""
        so_far, before, best = self._so_far, None, None
        model = bounded(self._open.model, self._run)
        search = self._robust_tables if model.variables.parameters else self._tables
        with suppress(OutOfTime):
            for pair in search(model):
                so_far.record(pair, final=True)
                if best is None and given:
                    before = self._proved(so_far.problem, so_far.options, _GIVEN_SHARE)
                best = pair if best is None or pair.bound >= best.bound else best
        assert best is not None
        assert so_far.best is not None
        tolerance = min(Goal.of(self._options).tolerance, self._gap / 2)
        if best.answer.width > tolerance and self._left > 0:
            self._proved(best.problem, replace(self._options, tolerance=tolerance))
        rival = before and (before.answer.interval[1] or 1) > so_far.best.bound + tolerance
        if before and rival and self._left > 1:
            again = self._proved(so_far.problem, so_far.options)
            before = again if again.bound > before.bound else before
        self._conclude()
        return before

    def _rounds(self, model: Model, share: float, ceilings: bool) -> Iterator[tuple[Round, Run]]:
        """Until this share of the work is done. However little that is, there is one round."""
        so_far, run = self._so_far, replace(self._run, time_limit=None, method="mesh")
        run.budget = share * self._budget
        for found in rounds(model, self._per_step, self._gap, run):
            if ceilings and is_bounded(self._open.model):
                so_far.ceiling = lower_of(so_far.ceiling, found.ceiling)
            self._run.work = run.work
            yield found, run
            self._run.work, run.time_limit = run.work, self._run.time_limit
            if so_far.best and so_far.ceiling:
                run.best = so_far.best.bound, so_far.ceiling.bound
            if self._run.expired:
                return

    def _tables(self, model: Model) -> Iterator[Pair]:
        for found, run in self._rounds(model, _SEARCH_SHARE, ceilings=True):
            yield (pair := self._checked(found, run))
            top = found.ceiling.bound
            # If the mesh loses next to nothing, the rest is lost by the table's size or constancy.
            lossless = 10 * max(top - found.estimate, pair.answer.width) <= self._gap
            # At an infinite horizon constancy loses nothing, so such a table is only unsettled.
            stuck = lossless and top - pair.bound > self._gap and model.horizon is not None
            if self._enough(pair.bound, top) or stuck:
                return

    def _robust_tables(self, model: Model) -> Iterator[Pair]:
        """A table must not know the interval parameters, so it is found as if they were
        disturbances. That would give a false ceiling, so other sweeps keep them constant."""
        tables, estimate = tuple[Lookup, ...](), -1.0
        with suppress(OutOfTime):
            own, end = model.variables, model.variables.uncertain.stop
            own = replace(own, disturbances=own.uncertain, parameters=range(end, end))
            robust = replace(model, variables=own)
            for found, _ in self._rounds(robust, _SEARCH_SHARE / 2, ceilings=False):
                if found.estimate > estimate:
                    tables, estimate = found.tables, found.estimate
                if found.ceiling.bound - found.estimate <= self._gap:
                    break
        pair = self._proved(self._controlled(tables), self._options, _GIVEN_SHARE)
        yield pair
        for found, _ in self._rounds(model, _SEARCH_SHARE, ceilings=True) if self._left > 0 else ():
            if found.ceiling.bound - max(pair.bound, found.estimate) <= self._gap / 2:
                return

    def _controlled(self, tables: Sequence[Lookup]) -> Problem:
        bare = self._open
        return bare.with_controller(TableController(bare.model.states, bare.inputs, tables))

    @property
    def _left(self) -> float:
        return 0.0 if self._run.expired else self._budget - self._run.work

    def _enough(self, bound: float, ceiling: float) -> bool:
        threshold, asked = self._options.threshold, self._options.tolerance
        undecided = threshold is not None and bound < threshold <= ceiling
        return ceiling - bound <= self._gap and (bool(asked) or not undecided)

    def _checked(self, found: Round, run: Run) -> Pair:
        """On the mesh that the table was found on."""
        problem, proof = self._controlled(found.tables), found.proof
        if not self._per_step:
            cuts = found.tables[0].cuts
            epochs = (
                replace(e, axes=(*map(around_table, e.axes, cuts), *e.axes[len(cuts) :]))
                for e in proof.epochs
            )
            proof = replace(proof, epochs=tuple(epochs))
        with run.timing("check"):
            checked = next(check(problem.model, proof, _Polling(run))).widened()
        run.count(Cost.of(lifted(problem.model), proof.epochs, proof.epochs[-1].steps).seconds)
        certificate = MeshCertificate.of(problem, checked, proof, checked.finding.evidence)
        return Pair(problem, Answer.of(certificate))

    def _proved(self, problem: Problem, options: Options, share: float = 1.0) -> Pair:
        """As `verify` would, in this share of the work. A tie goes to what is already there."""
        so_far, run = self._so_far, replace(self._run, notes=[])
        work = max(min(share * self._budget, self._left), 1e-3)
        answer = solve(problem, options, run, comparing=True, work=work)
        self._run.work, self._run.interrupted = run.work, run.interrupted
        pair = Pair(problem, answer)
        if so_far.best is None or pair.bound > so_far.best.bound:
            so_far.record(pair, final=True)
        return pair

    def _conclude(self) -> None:
        """The status is that of the gap to the ceiling."""
        so_far, run = self._so_far, self._run
        assert so_far.best is not None
        best, status = so_far.best, "optimal"
        gap = so_far.ceiling.bound - best.bound if so_far.ceiling else best.answer.width
        if gap > self._gap:
            status = "time-limit" if run.time_limit else "inaccurate"
            top, remedy = "ceiling", "a longer --time-limit narrows that"
            endless = self._open.model.horizon is None and self._open.model.spec.has_target
            if so_far.ceiling is None:
                top = "table's upper bound"
            elif endless and gap > 0.05 and so_far.ceiling.bound > 0.999:
                remedy = "a longer --time-limit may narrow that, but the ceiling stays at 1 if a "
                remedy += "controller can keep runs going forever; a finite --horizon settles that"
            tolerance = f"the tolerance is {self._gap:g}"
            run.note(f"the bound is {gap:.2g} below the {top}, and {tolerance}; {remedy}")
        so_far.best = so_far.interim = replace(best, answer=replace(best.answer, status=status))


class _Polling(Observer):
    def __init__(self, run: Run) -> None:
        self._run = run

    def poll(self) -> None:
        self._run.poll()
