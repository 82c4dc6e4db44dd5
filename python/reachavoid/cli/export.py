"""`reachavoid export`."""

from argparse import ArgumentParser, Namespace

from reachavoid.api.export import LANGUAGES
from reachavoid.cli import arguments, output, settings


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SOURCE", help="a certificate, a TOML file or a bundled name"
    )
    parser.add_argument(
        "--language",
        metavar="|".join(LANGUAGES),
        type=str.lower,
        help="default: python if --out ends in .py, and else c",
    )
    parser.add_argument("--out", metavar="FILE", help="default: standard output")
    arguments.add_overrides(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.api.export.export import export

    if args.out is not None:
        output.ensure_writable_beside(args.source, args.out, "source")
    parameters = settings.single(args.set)
    code = export(
        args.source, args.out, language=args.language, horizon=args.horizon, parameters=parameters
    )
    if args.out is not None:
        output.note(f"wrote {args.out}")
    if args.json:
        output.print_json({"out": args.out, "code": code if args.out is None else None})
    elif args.out is None:
        print(code, end="")
    return 0
