"""Random formulas, and their meaning on a trace as docs/missions.md defines it."""

from reachavoid.proofs.model.automaton import Formula

NAMES = ("a", "b", "c")


def random_formula(rng, depth):
    if not depth or rng.random() < 0.1:
        leaf = rng.choice([*NAMES * 6, "true", "false"])
        return Formula("region", name=leaf) if leaf in NAMES else Formula(leaf)
    op, low = (
        rng.choice(["!", "&", "|", "->", "X", "F", "F", "G", "G", "U", "U"]),
        rng.randint(0, 1),
    )
    args = tuple(random_formula(rng, depth - 1) for _ in range(1 if op in "!XFG" else 2))
    window = (low, low + rng.randint(0, 2)) if op in "FGU" and rng.random() < 0.5 else (0, None)
    return Formula(op, args, "", *window)


def holds(formula, trace, k=0, positive=True):
    """Or, unless `positive`, whether its negation does once that is pushed down to the names."""
    if k >= len(trace):
        return False
    op, args = formula.op, formula.args
    some, every = (any, all) if positive else (all, any)

    def part(index, step=k, flip=False):
        return holds(args[index], trace, step, positive != flip)

    last = len(trace) - 1 if formula.high is None else k + formula.high
    window = range(k + formula.low, last + 1)
    return {
        "region": lambda: (formula.name in trace[k]) == positive,
        "true": lambda: positive,
        "false": lambda: not positive,
        "!": lambda: part(0, flip=True),
        "&": lambda: every(map(part, range(len(args)))),
        "|": lambda: some(map(part, range(len(args)))),
        "->": lambda: some([part(0, flip=True), part(1)]),
        "X": lambda: part(0, k + 1),
        "F": lambda: some(part(0, t) for t in window),
        "G": lambda: every(part(0, t) for t in window),
        "U": lambda: some(every([part(1, t), *(part(0, s) for s in range(k, t))]) for t in window),
    }[op]()
