"""`reachavoid simulate`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output

_KEYWORDS = ("runs", "seed", "confidence", "initial_state", "max_steps")


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_sampling(parser)
    parser.add_argument("--confidence", type=float, metavar="P", help="default: 0.99")
    parser.add_argument(
        "--initial-state",
        type=float,
        nargs="+",
        metavar="X",
        help="one number per state (default: the worst initial state found)",
    )
    parser.add_argument(
        "--max-steps", type=int, metavar="N", help="how long to follow an infinite horizon"
    )
    arguments.add_options(parser, only=[])
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.methods.diagnosis import failed_start
    from reachavoid.simulation.estimate import simulate

    problem = arguments.load_problem(args)
    output.announce(problem, args)
    simulation = simulate(problem, **arguments.given(args, _KEYWORDS))
    if simulation.successes == 0 and args.initial_state is None:
        output.note(*filter(None, [failed_start(problem)]))
    if args.json:
        output.print_json(simulation.to_dict())
    else:
        print(simulation)
    return 0
