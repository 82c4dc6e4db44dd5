"""`reachavoid check`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="CERTIFICATE", help="a file that --out wrote")
    arguments.add_options(parser, only=["threshold", "risk", "scheduler"])
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.api.check import check

    result = check(args.path, **arguments.given_options(args))
    output.announce(result.problem, args)
    return output.finish(result, args)
