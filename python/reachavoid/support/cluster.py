"""A connection to a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from reachavoid.support.errors import EngineError, InputError
from reachavoid.support.validation import brief

_CONNECT_SECONDS, _POLL_SECONDS, _IDLE_POLLS = 10, 0.2, 300
DROPPED = (
    "the Dask cluster dropped a run; check that it is up, with reachavoid installed on every worker"
)


@dataclass(frozen=True)
class Cluster:
    client: Any

    @property
    def threads(self) -> int:
        try:
            return max(1, sum(self.client.nthreads().values()))
        except OSError:
            raise EngineError(DROPPED) from None

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], poll: Callable[[], None]
    ) -> list[Any]:
        """The results, in order. Dask gives the work of a worker that dies to the others."""
        import distributed

        futures, idle = [], 0
        try:
            futures = [self.client.submit(function, item, pure=False) for item in items]
            while waiting := [future for future in futures if not future.done()]:
                poll()
                with suppress(TimeoutError):
                    waiting[-1].exception(_POLL_SECONDS)  # which waits for it
                    continue
                if (idle := 0 if self.client.nthreads() else idle + 1) > _IDLE_POLLS:
                    raise EngineError("the Dask cluster has had no workers for a minute")
            return list(self.client.gather(futures))
        except (distributed.KilledWorker, CancelledError, OSError, ImportError):
            raise EngineError(DROPPED) from None
        finally:
            if self.client.status == "running":
                self.client.cancel(futures)


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """`scheduler` is an address, or a `distributed.Client` that stays open."""
    try:
        import distributed
    except ImportError:
        raise EngineError('a cluster needs Dask: pip install "reachavoid[dask]"') from None
    with ExitStack() as stack:
        if not isinstance(scheduler, distributed.Client):
            scheduler = stack.enter_context(_connect(distributed, scheduler))
        yield Cluster(scheduler)


def _connect(distributed: Any, address: object) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: expected an address or a Dask client, not {brief(address)}")
    try:
        # A client that is given a malformed address hangs when it is collected.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"{brief(address)} is not an address such as tcp://HOST:8786") from None
    except OSError:
        raise EngineError(f"no Dask scheduler answers at {brief(address)}") from None
