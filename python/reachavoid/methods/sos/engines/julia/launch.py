"""Where the Julia module is, and the commands that start it."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from reachavoid.support.errors import EngineError

JULIA_VARIABLE = "REACHAVOID_JULIA"
PROBE_SECONDS = 25
SET_UP = "run `reachavoid julia setup` with a network connection"
# How Julia opens the report of an exception, of a failed start, or of a fatal signal.
_FAILURE = re.compile(r"ERROR: |InitError\(|(\[\d+\] )?signal ")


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


def located_julia() -> list[str] | None:
    """The command of the Julia that juliacall would load, if that is installed."""
    command: list[str] | None = json.loads(output_of(bridge_command("locate"))[-1])
    return command


def output_of(command: list[str]) -> list[str]:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise EngineError(f"{command[0]} gave no answer; is a setup under way?") from None
    except OSError as error:
        raise EngineError(f"{command[0]} cannot be run ({error.strerror})") from error
    if done.returncode:
        said = cause(done.stderr.splitlines()) or f"exit status {done.returncode}"
        raise EngineError(f"{command[0]} failed ({said}); {advice()}")
    return [line for line in done.stdout.splitlines() if line.strip()]


def cause(log: Iterable[str]) -> str:
    """The first error with its next line, which often has the reason. Or else the last line."""
    lines = [line.strip() for line in log if line.strip()]
    first = next((i for i, line in enumerate(lines) if _FAILURE.match(line)), len(lines) - 1)
    said = [line for line in lines[first : first + 2] if not line.startswith("Stacktrace")]
    return " ".join(f"{line:.300}" for line in said).removeprefix("ERROR: ")


def advice() -> str:
    """What to do about a Julia that does not start."""
    if own_julia() is None:
        return f"{SET_UP}, set {JULIA_VARIABLE} to your own Julia, or use --engine embedded"
    return (
        f"{JULIA_VARIABLE} must name a Julia with the packages from"
        f" `import Pkg; Pkg.add({json.dumps(list(packages()))})`; or use --engine embedded"
    )
