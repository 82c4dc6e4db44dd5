"""`reachavoid julia setup`, `status` and `export`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output
from reachavoid.methods.options import Options
from reachavoid.support.clock import Run

_EXPORT_OPTIONS = ("method", "certificate", "degree", "steps", "jumps", "frame", "nonnegative")


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", dest="action", required=True)

    def action(name: str, purpose: str) -> ArgumentParser:
        return actions.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    setup = action("setup", "install Julia and its packages, and try them on a small problem")
    arguments.add_options(setup, only=[])
    arguments.add_json(setup)
    arguments.add_json(action("status", "report what is installed; download nothing"))
    export = action("export", "write a problem for Julia's ReachAvoid.solve; needs no Julia")
    arguments.add_problem(export)
    arguments.add_options(export, only=_EXPORT_OPTIONS)
    export.add_argument("--out", metavar="FILE", required=True, help="the JSON file to write")


def run(args: Namespace) -> int:
    if args.action == "export":
        return _export(args)
    from reachavoid.methods.sos.engines.julia import installation

    if args.action == "setup":
        setting_up = Run(progress=output.progress(args))
        status = installation.setup(setting_up)
        output.note(*setting_up.notes)
    else:
        status = installation.status()
    if args.json:
        output.print_json(status.to_dict())
    else:
        print(status)
    return 0


def _export(args: Namespace) -> int:
    from reachavoid.methods.sos.engines.julia.export import export, write_request

    problem, exporting = arguments.load_problem(args), Run()
    output.ensure_writable_beside(args.problem, args.out)
    output.announce(problem, args)
    request = export(problem, Options(**arguments.given_options(args)), exporting)
    write_request(args.out, request)
    output.note(*exporting.notes, f"wrote the problem to {args.out}")
    return 0
