"""A script, run in a process of its own, and the only code that imports juliacall or juliapkg.

    bridge.py ROOT serve     install Julia if need be, and run ROOT/julia/worker.jl in it
    bridge.py ROOT locate    print the installed Julia's command as JSON, and download nothing

In the caller's process Julia would hold up Ctrl-C, and CSDP could exit from under Python.
"""

import json
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any

NETWORK_PATIENCE = 20


def _limit_waiting() -> None:
    """End the process when a server gives no answer: juliapkg sets no timeout, and a socket's own
    covers neither the look-up of a name nor the several addresses that are tried in turn."""
    import urllib.request  # loads Python's OpenSSL, which can be too old for a prepared Julia

    class Deadline(urllib.request.BaseHandler):
        def https_request(self, request: urllib.request.Request) -> urllib.request.Request:
            self._timer = threading.Timer(NETWORK_PATIENCE, _give_up, [request.host])
            self._timer.daemon = True
            self._timer.start()
            return request

        def https_response(self, request: urllib.request.Request, response: Any) -> Any:
            self._timer.cancel()
            return response

    socket.setdefaulttimeout(3 * NETWORK_PATIENCE)  # for a download that stalls midway
    urllib.request.install_opener(urllib.request.build_opener(Deadline))


def _give_up(host: str) -> None:
    print(f"ERROR: no answer from {host} in {NETWORK_PATIENCE} seconds", flush=True)
    os._exit(1)


def _prepared() -> tuple[str | None, str | None]:
    """The executable and the project with which juliacall bypasses juliapkg."""
    return os.environ.get("PYTHON_JULIACALL_EXE"), os.environ.get("PYTHON_JULIACALL_PROJECT")


def serve(root: Path) -> None:
    if not all(_prepared()):
        _limit_waiting()
    # Ctrl-C never reaches this process, and Julia's threads need its own signal handlers.
    os.environ.setdefault("PYTHON_JULIACALL_HANDLE_SIGNALS", "yes")
    from juliacall import Base, Main

    Base.include(Main, str(root / "julia" / "worker.jl"))


def locate(root: Path) -> None:
    executable, project = _prepared()
    if not (executable and project):
        import juliapkg

        if juliapkg.resolve(dry_run=True):  # after which the other two download nothing
            executable, project = juliapkg.executable(), juliapkg.project()
    print(json.dumps([executable, f"--project={project}"] if executable and project else None))


if __name__ == "__main__":
    bundle = Path(sys.argv[1])
    # juliapkg finds an installed package's juliapkg.json by itself, but not a checkout's.
    if not (bundle / "__init__.py").exists():
        sys.path.append(str(bundle))
    try:
        {"serve": serve, "locate": locate}[sys.argv[2]](bundle)
    except Exception as error:  # a JuliaError can be made into text only while Julia lives
        sys.exit(f"ERROR: {error}")
