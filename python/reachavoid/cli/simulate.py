"""`reachavoid simulate`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output
from reachavoid.support.errors import InputError
from reachavoid.support.files import ensure_writable, write_atomically
from reachavoid.support.validation import whole

_KEYWORDS = ("runs", "seed", "confidence", "initial_state", "max_steps")


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_sampling(parser)
    parser.add_argument("--confidence", type=float, metavar="P", help="default: 0.99")
    arguments.add_initial_state(parser)
    parser.add_argument(
        "--max-steps", type=int, metavar="N", help="how long to follow an infinite horizon"
    )
    parser.add_argument("--out", metavar="FILE", help="write the first runs' signals as CSV")
    parser.add_argument("--keep", type=int, metavar="N", help="how many of them (default: 100)")
    arguments.add_options(parser, only=[])
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.methods.diagnosis import failed_start
    from reachavoid.simulation.estimate import simulate

    problem = arguments.load_problem(args)
    output.announce(problem, args)
    if args.out:
        ensure_writable(args.out)
    elif args.keep is not None:
        raise InputError("--keep needs --out FILE, to write the runs to")
    keep = whole("--keep", 100 if args.keep is None else args.keep, least=1) if args.out else 0
    simulation = simulate(problem, keep=keep, **arguments.given(args, _KEYWORDS))
    if simulation.successes == 0 and args.initial_state is None:
        output.note(*filter(None, [failed_start(problem)]))
    if args.json:
        output.print_json(simulation.to_dict())
    else:
        print(simulation)
    if simulation.table is not None:
        write_atomically(args.out, simulation.table.to_csv())
        output.note(f"wrote {args.out}")
    return 0
