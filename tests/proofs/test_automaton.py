"""The automaton, against a direct reading of the manual's definition."""

import itertools
import random

import pytest

import reachavoid as ra
from reachavoid.problems.text.formula import formula_text, parse_formula
from reachavoid.problems.text.parser import Parser
from reachavoid.proofs.model.automaton import SUCCESS, Branch, automaton_of
from tests.proofs.formulas import NAMES, holds, random_formula


def parsed(text):
    return parse_formula(text, NAMES, Parser())


def verdict(automaton, trace):
    state = 0
    for labels in trace:
        move = automaton.trees[state]
        while isinstance(move, Branch):
            move = move.inside if move.region in labels else move.outside
        if (state := move.state) < 0:
            return state == SUCCESS
    return move.accepting


@pytest.mark.parametrize("seed", range(10))
def test_random_formulas_on_random_traces(seed):
    rng, seen = random.Random(seed), set()
    for _ in range(30):
        formula = random_formula(rng, 3)
        assert parsed(formula_text(formula)) == formula
        automaton = automaton_of(formula, endless=False)
        for _ in range(40):
            odds = [rng.choice([0.1, 0.5, 0.9]) for _ in NAMES]
            trace = [
                {name for name, p in zip(NAMES, odds) if rng.random() < p}
                for _ in range(rng.randint(1, 9))
            ]
            seen.add(truth := holds(formula, trace))
            assert verdict(automaton, trace) == truth, (formula_text(formula), trace)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("text", "states"),
    [("F a", 1), ("G a", 1), ("!a U b", 1), ("F (a & F b)", 2), ("G (a -> F[0,40] b)", 41)],
)
def test_it_has_the_fewest_states(text, states):
    automaton, met = automaton_of(parsed(text), endless=False), [0]
    for state, labels in ((s, x) for s in met for x in itertools.product([0, 1], repeat=3)):
        move = automaton.trees[state]
        while isinstance(move, Branch):
            move = move.inside if labels[NAMES.index(move.region)] else move.outside
        met += [move.state] * (move.state >= 0 and move.state not in met)
    assert len(met) == states


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("eventually (a and always[0,2] not b)", "F (a & (G[0,2] !b))"),
        ("[](a => <> b) && c || ~a", "((G (a -> (F b))) & c) | !a"),
        ("GF a -> b until[1:2*2] c U a", "(G (F a)) -> (b U[1,4] (c U a))"),
        ("◇a ∧ ¬○b", "(F a) & (!(X b))"),
    ],
)
def test_spellings(text, written):
    assert formula_text(parsed(text)) == written


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F d", "unknown region 'd'"),
        ("F[3,1] a", r"window \[3,1\]"),
        ("F[0,1.5] a", "whole steps"),
        ("F[0,inf] a", "whole steps"),
        ("X[0,2] a", "only F, G and U take a window"),
        ("F (a", "is missing"),
        ("a b", "join parts"),
        ("a &", "expected a region"),
        ("G F a", "an infinite horizon cannot settle"),
        ("F[0,300] a", "limit of 256 states"),
        ("G (a -> F[12,12] b)", "limit of 256 states"),
        ("(" * 99 + "a" + ")" * 99, "nested"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ra.InputError, match=message):
        automaton_of(parsed(text), endless=True)


def ltlf(formula, positive=True):
    """In plain LTLf, which has no windows. There `!X p` holds at the last step, and here it does
    not, so negations pass through X."""
    op, args, sign = formula.op, formula.args, "" if positive else "!"
    if not any(part.op == "X" or part.high is not None for part in formula.parts()):
        return f"{sign}({formula_text(formula)})"
    some, every = ("|", "&") if positive else ("&", "|")
    p, q = (f"({ltlf(arg, positive)})" for arg in (args[0], args[-1]))
    if op in ("!", "->"):
        return ltlf(args[0], not positive).join("()") + (some + q) * (op == "->")
    if op in "&|":
        return p + (every if op == "&" else some) + q
    if op == "X":
        return "X " + p
    if formula.high is None:
        word = op if positive else {"F": "G", "G": "F", "U": "R"}[op]
        return f"{p * (op == 'U')} {word} {q}"

    def at(step, text):
        return "(X " * step + text + ")" * step

    return (every if op == "G" else some).join(
        "(" + every.join([at(t, q), *(at(s, p) for s in range(t) if op == "U")]) + ")"
        for t in range(formula.low, formula.high + 1)
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_against_flloat():
    parser, rng = pytest.importorskip("flloat.parser.ltlf").LTLfParser(), random.Random(0)
    for _ in range(300):
        formula = random_formula(rng, 3)
        theirs, ours = parser(ltlf(formula)), automaton_of(formula, endless=False)
        for _ in range(20):
            trace = [{x for x in NAMES if rng.random() < 0.5} for _ in range(rng.randint(1, 8))]
            truth = theirs.truth([{x: x in labels for x in NAMES} for labels in trace], 0)
            assert verdict(ours, trace) == truth, (formula_text(formula), trace)
