"""Where the Julia module is, and the commands that start it."""

import json
import os
import shutil
import sys
from pathlib import Path

from reachavoid.support.errors import EngineError

JULIA_VARIABLE = "REACHAVOID_JULIA"


def bundle() -> Path:
    """The folder with julia/ and juliapkg.json: the installed package, or a checkout's root."""
    package = Path(__file__).resolve().parents[4]
    return package if (package / "juliapkg.json").exists() else package.parents[1]


def packages() -> dict[str, str]:
    """The UUID of each Julia package that the module needs, by name."""
    listed = json.loads((bundle() / "juliapkg.json").read_text(encoding="utf-8"))["packages"]
    return {name: fields["uuid"] for name, fields in listed.items()}


def own_julia() -> str | None:
    """The executable that the user has named, if any."""
    if not (name := os.environ.get(JULIA_VARIABLE, "").strip()):
        return None
    if (path := shutil.which(os.path.expanduser(name))) is None:
        raise EngineError(
            f"{JULIA_VARIABLE} names {name!r}, which is not an executable; point it at julia,"
            " unset it and run `reachavoid julia setup`, or use --engine embedded"
        )
    return os.path.abspath(path)


def script_command(julia: list[str], script: str) -> list[str]:
    return [*julia, "--startup-file=no", "--color=no", str(bundle() / "julia" / script)]


def bridge_command(action: str) -> list[str]:
    # -P keeps the working directory, and any juliapkg.json in it, off the path.
    script = Path(__file__).with_name("bridge.py")
    return [sys.executable, "-P", "-u", str(script), str(bundle()), action]


def worker_command() -> list[str]:
    julia = own_julia()
    return bridge_command("serve") if julia is None else script_command([julia], "worker.jl")


def advice() -> str:
    """What to do about a Julia that does not start."""
    if own_julia() is None:
        return (
            "run `reachavoid julia setup` with a network connection,"
            f" set {JULIA_VARIABLE} to your own Julia, or use --engine embedded"
        )
    return (
        f"{JULIA_VARIABLE} must name a Julia with the packages from"
        f" `import Pkg; Pkg.add({json.dumps(list(packages()))})`; or use --engine embedded"
    )
