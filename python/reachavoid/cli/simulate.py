"""`reachavoid simulate`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output

_KEYWORDS = ("runs", "seed", "confidence")


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    parser.add_argument("--runs", type=int, metavar="N", help="default: 100000")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument("--confidence", type=float, metavar="P", help="the interval's level")
    arguments.add_options(parser, only=[])
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.simulation import simulate

    problem = arguments.load_problem(args)
    output.announce(problem, args)
    given = {name: value for name in _KEYWORDS if (value := getattr(args, name)) is not None}
    simulation = simulate(problem, **given)
    if args.json:
        output.print_json(simulation.to_dict())
    else:
        print(simulation)
    return 0
