"""The noise laws, with exact parameters. All that is known of a law stands in its class."""

from reachavoid.proofs.model.noise.discrete import Discrete
from reachavoid.proofs.model.noise.exponential import Exponential, Laplace
from reachavoid.proofs.model.noise.gaussian import Normal, TruncatedNormal
from reachavoid.proofs.model.noise.law import Continuous, Law
from reachavoid.proofs.model.noise.polygonal import Histogram, Polygonal, Triangular, Uniform

__all__ = [
    "Continuous",
    "Discrete",
    "Exponential",
    "Histogram",
    "Laplace",
    "Law",
    "Normal",
    "Polygonal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
]
