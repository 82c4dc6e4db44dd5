"""Names, keywords and JSON keys that scripts rely on. To add one is to promise it for good."""

import inspect
import pkgutil

import reachavoid as ra
from reachavoid.cli import COMMANDS

NAMES = """
    Box Certificate CertificateError Controller Crosscheck Discrete EngineError Exponential
    InputError LimitError MultivariateNormal Normal Polytope Problem ReachAvoidError Result
    SemiAlgebraic Simulation System Triangular Uniform Histogram Laplace TruncatedNormal Measured
    bench check crosscheck examples export_table load load_certificate load_journal simulate
    synthesize verify
    LogNormal StudentT Weibull plot_signals explain margin report
    Audit Candidate audit export export_julia load_candidate
    plot_certificate plot_probability plot_steps plot_sweep plot_synthesis plot_trajectories
"""
RESULT_KEYS = """
    lower_bound upper_bound certified objective verdict status method certificate degree horizon
    engine solver seconds threshold witness inputs_proved initial_bound controller notes statistical
    ceiling parameters effort
"""
VERIFY_KEYWORDS = """
    problem method certificate degree horizon steps engine solver threshold time_limit tolerance
    frame nonnegative confidence seed
    risk from_samples scheduler jumps progress parameters
"""
CERTIFICATE_KEYS = "format version method lower_bound upper_bound inputs_proved problem proof"
SIMULATION_KEYS = """
    probability interval confidence initial_state runs successes undecided horizon seed
    adversary duration
"""
COMMAND_NAMES = """
    verify synthesize check audit simulate export crosscheck plot bench examples julia
    explain margin report
"""


def words(text):
    return set(text.split())


def test_exported_names():
    assert set(ra.__all__) == words(NAMES)
    assert [name for name in ra.__all__ if not inspect.getdoc(getattr(ra, name))] == []


def test_no_module_shadows_an_export():
    assert not {module.name for module in pkgutil.iter_modules(ra.__path__)} & set(ra.__all__)


def test_commands():
    assert set(COMMANDS) == words(COMMAND_NAMES)


def test_keywords():
    assert set(inspect.signature(ra.verify).parameters) == words(VERIFY_KEYWORDS)


def test_json_keys():
    result = ra.verify("linear-stable")
    printed = result.to_dict()
    assert set(printed) == words(RESULT_KEYS)
    assert set(printed["seconds"]) == {"build", "solve", "check", "total"}
    assert [key for key in printed if not hasattr(result, key)] == []
    assert set(result.certificate.to_dict()) == words(CERTIFICATE_KEYS)
    assert set(ra.simulate("linear-stable", runs=100).to_dict()) == words(SIMULATION_KEYS)
