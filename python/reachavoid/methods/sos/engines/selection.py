"""From the user's options to an engine."""

from reachavoid.methods.options import SOLVERS, Options
from reachavoid.methods.sos.engines.embedded.engine import EmbeddedEngine
from reachavoid.methods.sos.engines.protocol import Engine


def select_engine(options: Options) -> Engine:
    if options.engine == "julia":
        from reachavoid.methods.sos.engines.julia.engine import JuliaEngine

        return JuliaEngine(options.solver or SOLVERS["julia"][0])
    return EmbeddedEngine(options.solver or SOLVERS["embedded"][0])
