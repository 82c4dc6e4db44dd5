from .certificate import Certificate as Certificate
from .checking import check as check
from .checking import load_certificate as load_certificate
from .errors import CertificateError as CertificateError
from .errors import EngineError as EngineError
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .errors import ReachAvoidError as ReachAvoidError
from .model.controller import Controller as Controller
from .model.loading import examples as examples
from .model.loading import load as load
from .model.noise import Discrete as Discrete
from .model.noise import Exponential as Exponential
from .model.noise import Normal as Normal
from .model.noise import Triangular as Triangular
from .model.noise import Uniform as Uniform
from .model.problem import Problem as Problem
from .model.sets import Box as Box
from .model.sets import Polytope as Polytope
from .model.sets import SemiAlgebraic as SemiAlgebraic
from .model.sources import MultivariateNormal as MultivariateNormal
from .model.system import System as System
from .result import Result as Result
from .simulation import Simulation as Simulation
from .simulation import simulate as simulate
from .verification import verify as verify

__version__: str
