"""`reachavoid margin`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, figures, output, settings

_OPTIONS = ("threshold", "risk", "method", "tolerance", "confidence", "seed", "time_limit")


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    parser.add_argument(
        "--vary", action="append", required=True, metavar="NAME=LOW:HIGH", help="one parameter"
    )
    parser.add_argument(
        "--precision", type=float, metavar="S", help="as a share of the limit (default: 0.005)"
    )
    parser.add_argument("--out", metavar="FILE", help="draw the bounds: .png, .svg or .pdf")
    arguments.add_options(parser, _OPTIONS)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.design.margin import margin

    problem = arguments.load_problem(args)
    if args.out:
        figures.prepare(args.out)
    keywords = arguments.chosen_options(args)
    keywords["vary"] = settings.ranges("--vary", args.vary)
    output.announce(problem, args)
    found = margin(problem, precision=args.precision, **keywords)
    output.show(found, args)
    if args.out:
        figures.write(args.out, found.plot)
    return int(found.holds_at is None)
