"""The errors that reachavoid raises on purpose. Each message is one line and names the cause."""


class ReachAvoidError(Exception):
    """Base of all deliberate errors. `exit_status` is what the command exits with."""

    exit_status = 2


class InputError(ReachAvoidError, ValueError):
    """A problem, option or file cannot be used as given."""


class ProblemError(InputError):
    """A fault of the problem that shows only during a search. No other method can do better."""


class LimitError(InputError):
    """The input is past a stated limit, or would not fit in memory."""


class CertificateError(ReachAvoidError):
    """The checker rejects a certificate: its claim does not follow."""

    exit_status = 1


class EngineError(ReachAvoidError):
    """An engine is unavailable or has failed."""

    exit_status = 3
