"""`reachavoid crosscheck`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output

_OPTIONS = (
    "method",
    "certificate",
    "degree",
    "steps",
    "jumps",
    "solver",
    "frame",
    "nonnegative",
    "time_limit",
)


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_options(parser, only=_OPTIONS)
    arguments.add_sampling(parser)
    arguments.add_json(parser)
    parser.epilog = "The method is sos by default. Exit status 1 unless the engines agree."


def run(args: Namespace) -> int:
    from reachavoid.api.crosscheck import crosscheck

    problem = arguments.load_problem(args)
    output.announce(problem, args)
    sampling = arguments.given(args, ("runs", "seed"))
    found = crosscheck(problem, **sampling, **arguments.chosen_options(args))
    output.note(*found.notes)
    if args.json:
        output.print_json(found.to_dict())
    else:
        print(found)
    return 0 if found.verdict == "agree" else 1
