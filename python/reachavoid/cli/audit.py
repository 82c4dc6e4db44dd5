"""`reachavoid audit`."""

from argparse import ArgumentParser, Namespace

from reachavoid.cli import arguments, output


def configure(parser: ArgumentParser) -> None:
    arguments.add_problem(parser)
    parser.add_argument(
        "candidate", metavar="CANDIDATE", help="polynomials, alpha, beta and gamma, as JSON"
    )
    arguments.add_options(parser, only=["time_limit"])
    parser.add_argument(
        "--out", metavar="FILE", help="save what the polynomials prove, as a certificate"
    )
    arguments.add_json(parser)
    parser.epilog = "Exit status 1 unless the candidate's claim is proved."


def run(args: Namespace) -> int:
    from reachavoid.api.audit import audit

    problem = arguments.load_problem(args)
    if args.out is not None:
        output.ensure_writable_beside(args.problem, args.out)
        output.ensure_writable_beside(args.candidate, args.out, "candidate")
    output.announce(problem, args)
    found = audit(problem, args.candidate, **arguments.chosen_options(args))
    try:
        if args.out is not None and found.certificate is not None:
            found.certificate.save(args.out)
            output.note(f"saved the certificate to {args.out}")
        elif args.out is not None:
            output.note(f"the polynomials prove nothing, so {args.out} was not written")
    finally:
        output.note(*found.notes)
        if args.json:
            output.print_json(found.to_dict())
        else:
            print(found.summary())
    return 0 if found.verdict == "proved" else 1
