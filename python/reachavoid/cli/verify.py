"""`reachavoid verify`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_options(parser)
    arguments.add_out(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.api.verify import verify

    problem = arguments.load_problem(args)
    output.prepare_out(args)
    output.announce(problem, args)
    return output.finish(verify(problem, **arguments.chosen_options(args)), args)
