"""`reachavoid examples`."""

from argparse import ArgumentParser, Namespace
from difflib import get_close_matches
from importlib.resources import files

from reachavoid.cli import arguments, output
from reachavoid.support.display import aligned
from reachavoid.support.errors import InputError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="print this problem's file")
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    from reachavoid.problems.loading import examples, load

    bundled = examples()
    if args.name is None:
        if args.json:
            output.print_json(bundled)
        else:
            print(aligned(bundled.items()))
    elif args.name not in bundled:
        close = get_close_matches(args.name, bundled, n=1)
        hint = f"did you mean {close[0]}?" if close else "`reachavoid examples` lists them"
        raise InputError(f"no bundled problem is called {args.name!r}; {hint}")
    elif args.json:
        output.print_json(load(args.name).to_dict())
    else:
        print((files("reachavoid") / "examples" / f"{args.name}.toml").read_text("utf-8"), end="")
    return 0
