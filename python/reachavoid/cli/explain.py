"""`reachavoid explain`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, figures, output
from reachavoid.support.errors import InputError


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_initial_state(parser)
    parser.add_argument(
        "--tolerance", type=float, metavar="E", help="the risk's relative error (default: 0.02)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="S",
        help="stop after S seconds with the estimate so far",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="draw the likeliest failure: .png, .svg, .pdf"
    )
    parser.add_argument("--signals", nargs="+", metavar="NAME", help="those to draw")
    arguments.add_options(parser, only=[])
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.design.explain import explain

    problem = arguments.load_problem(args)
    if args.out:
        figures.prepare(args.out)
    elif args.signals:
        raise InputError("--signals needs --out FILE, to draw them in")
    output.announce(problem, args)
    keywords = arguments.given(args, ("initial_state", "tolerance", "seed", "time_limit"))
    found = explain(problem, progress=not args.quiet, **keywords)
    output.show(found, args)
    if args.out and found.failure is None:
        output.note(f"there is no failure to draw, so {args.out} was not written")
    elif args.out:
        figures.write(args.out, lambda: found.plot(signals=args.signals))
    return 0
