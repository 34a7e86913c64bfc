"""Progress, warnings and errors, which go to standard error, and JSON, which does not."""

from __future__ import annotations

import json
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import typer

BAD_INPUT, FAILURE = 2, 1

# Seconds between progress lines where they cannot overwrite each other, as in a log file.
_LOG_INTERVAL = 2.0


def say(text: str) -> None:
    print(text, file=sys.stderr)


def print_json(record: Mapping[str, object]) -> None:
    """Print the one object that ``--json`` promises, as strict JSON, to standard output."""
    from tollkit.models.results.result import plain

    print(json.dumps(plain(record), indent=1, allow_nan=False))


@contextmanager
def reporting(quiet: bool = False) -> Iterator[None]:
    """Show warnings and notices plainly, and turn errors into one message and an exit status."""
    from tollkit.core.errors import InputError, InputWarning, RunError
    from tollkit.core.text import files_read

    def show_warning(message: object, *details: object, **named: object) -> None:
        say(f"warning: {message}")

    log, handler = logging.getLogger("tollkit"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings(), files_read():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = show_warning
            yield
    except (InputError, RunError) as error:
        say(f"error: {error}")
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILURE) from None
    except (KeyboardInterrupt, MemoryError) as error:
        say("error: out of memory" if isinstance(error, MemoryError) else "interrupted")
        raise typer.Exit(FAILURE) from None
    finally:
        log.removeHandler(handler)


@contextmanager
def progress_line(quiet: bool) -> Iterator[Callable[[str], None] | None]:
    """A function that shows progress: in place on a terminal, and otherwise now and then.

    Meanwhile, whatever a solver prints goes to standard error too.
    """
    from tollkit.solvers.backends.streams import output_to

    with output_to(sys.stderr):
        yield from _progress(quiet)


def _progress(quiet: bool) -> Iterator[Callable[[str], None] | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda text: status.update(Text(text))
    else:
        last = -_LOG_INTERVAL

        def log(text: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _LOG_INTERVAL:
                last = time.monotonic()
                say(text)

        yield log
