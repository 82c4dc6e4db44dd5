"""`reachavoid synthesize`."""

import os
from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output, settings
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError
from reachavoid.synthesis.options import DEFAULT_DEGREE, TEMPLATES

_PROOF_OPTIONS = (
    *("method", "certificate", "degree", "steps", "engine", "solver"),
    *("threshold", "risk", "tolerance", "jumps", "confidence", "seed", "time_limit"),
)


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    parser.add_argument(
        "--template",
        metavar="|".join(TEMPLATES),
        type=str.lower,
        help="the controller's form; linear is u = -Kx, clipped is affine and saturates, and "
        "open-loop is an input for each step (default: affine)",
    )
    parser.add_argument(
        "--controller-degree",
        type=int,
        metavar="D",
        help=f"the degree of a polynomial controller (default: {DEFAULT_DEGREE})",
    )
    parser.add_argument(
        "--time-varying-controller", action="store_true", help="give each step gains of its own"
    )
    parser.add_argument(
        "--tune",
        action="append",
        metavar="NAME=LOW:HIGH",
        help="keep the problem's controller, and tune this parameter; repeatable",
    )
    parser.add_argument(
        "--minimize",
        metavar="effort",
        type=str.lower,
        help="find the gentlest controller that still meets --threshold",
    )
    parser.add_argument(
        "--write-problem", metavar="FILE", help="save the problem with its new controller, as TOML"
    )
    arguments.add_options(parser, _PROOF_OPTIONS)
    arguments.add_out(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.problems.loading import load
    from reachavoid.support.files import ensure_writable
    from reachavoid.synthesis.synthesize import at_horizon, synthesize

    problem = load(args.problem, parameters=settings.single(args.set))
    path = args.write_problem
    with output.separately() as attempt:
        with attempt():
            output.prepare_out(args)
        if path is not None:
            with attempt():
                ensure_writable(path)
    if path and args.out and os.path.realpath(path) == os.path.realpath(args.out):
        raise InputError("--write-problem and --out name the same file; choose two names")
    output.announce(at_horizon(problem, args.horizon, Run()), args)
    request = ("template", "controller_degree", "time_varying_controller", "minimize", "horizon")
    keywords = arguments.given(args, request)
    keywords["tune"] = settings.ranges("--tune", args.tune)
    result = synthesize(problem, **keywords, **arguments.chosen_options(args))
    with output.separately() as attempt:
        if path is not None:
            with attempt():
                result.problem.save(path)
                output.note(f"saved the problem with its controller to {path}")
        with attempt():
            status = output.finish(result, args)
    return status
