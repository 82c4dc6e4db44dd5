"""Certified reach-avoid probabilities and controllers for stochastic systems.

    import reachavoid as ra
    result = ra.verify(ra.load("contraction-1"))
    result.lower_bound

Names are imported on first use, so `import reachavoid` loads no numerical code and no Julia.
"""

import lazy_loader

__version__ = "0.1.0"

# The exports are listed once, in __init__.pyi, where type checkers read them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
