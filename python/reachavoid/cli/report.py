"""`reachavoid report`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output, settings

_OPTIONS = ("threshold", "risk", "method", "tolerance", "confidence", "seed", "time_limit")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a certificate, a statistical record, or a problem to verify",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="an .html file")
    arguments.add_overrides(parser)
    arguments.add_options(parser, _OPTIONS)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from reachavoid.design.report import report

    keywords = arguments.chosen_options(args)
    keywords["parameters"] = settings.single(args.set)
    found = report(args.source, args.out, horizon=args.horizon, **keywords)
    output.note(f"wrote {args.out}")
    output.show(found, args)
    return 0 if found.result.verdict in (None, "proved", "accepted") else 1
