"""`reachavoid crosscheck`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output

_OPTIONS = "method certificate degree steps solver frame nonnegative time_limit"


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_options(parser, only=_OPTIONS.split())
    parser.add_argument("--runs", type=int, default=100_000, metavar="N", help="default: 100000")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    arguments.add_json(parser)
    parser.epilog = "The method is sos by default. Exit status 1 unless the engines agree."


def run(args: Namespace) -> int:
    from reachavoid.crosschecking import crosscheck

    problem = arguments.load_problem(args)
    output.announce(problem, args)
    found = crosscheck(problem, runs=args.runs, seed=args.seed, **arguments.chosen_options(args))
    for remark in found.notes:
        output.note(remark)
    if args.json:
        output.print_json(found.to_dict())
    else:
        print(found)
    return 0 if found.verdict == "agree" else 1
