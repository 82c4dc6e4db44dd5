"""From the user's options to an engine."""

from reachavoid.engines.embedded.engine import EmbeddedEngine
from reachavoid.engines.protocol import Engine
from reachavoid.options import SOLVERS, Options


def select_engine(options: Options) -> Engine:
    if options.engine == "julia":
        from reachavoid.engines.julia.engine import JuliaEngine

        return JuliaEngine(options.solver or SOLVERS["julia"][0])
    return EmbeddedEngine(options.solver or SOLVERS["embedded"][0])
