"""Reaching a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tollkit.core.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

# Seconds to wait for the scheduler, and for its first worker, which may be in a batch queue.
_CONNECT, _FIRST_WORKER = 10, 3600


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`, once it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'tollkit[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not a scheduler's address: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}") from None
    with client:
        with failures():
            client.wait_for_workers(1, timeout=_FIRST_WORKER)
        yield client


@contextmanager
def evaluating(address: str) -> Iterator[dict[str, object]]:
    """The options of `solve` that send a search's evaluations to the cluster."""
    with connect(address) as client, failures():
        threads = sum(client.nthreads().values())
        yield {"executor": client.get_executor(pure=False), "workers": threads}


@contextmanager
def failures() -> Iterator[None]:
    """Report the loss of the cluster, or of every worker that tried a task."""
    from distributed import KilledWorker

    try:
        yield
    except (KilledWorker, CancelledError, OSError) as error:
        raise RunError(f"the cluster failed: {error!r}") from None
