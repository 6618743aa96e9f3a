"""Whatever stops a command becomes one message and an exit status. Nothing heavy is imported here."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import typer

from lotwise.files.formats.text import harmless
from lotwise.formulations.errors import InfeasibleError, LotwiseError


def say(message: str) -> None:
    print(harmless(message, keep="\n"), file=sys.stderr)


def _terminated(*_: object) -> None:
    raise KeyboardInterrupt


def _drop_unprinted_output() -> None:
    """Or Python would try again as it exits, and print a traceback."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def guarded(as_json: bool = False) -> Iterator[None]:
    """Turn lotwise's errors into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot show every name or symbol
            stream.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, _terminated)
    try:
        yield
        sys.stdout.flush()
    except LotwiseError as error:
        say(f"Error: {error.for_command_line()}")
        if as_json and isinstance(error, InfeasibleError):
            import json

            from lotwise.files.formats.documents import FORMAT
            from lotwise.results.report import plain

            print(
                json.dumps(
                    plain(
                        {
                            "format": FORMAT,
                            "status": error.status,
                            "message": error.for_command_line(),
                            "conflicts": error.conflicts,
                        }
                    )
                )
            )
        raise typer.Exit(error.exit_status) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(130) from None
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _drop_unprinted_output()
    except MemoryError:
        say("Error: out of memory. Solve fewer items at a time, or with fewer --workers.")
        raise typer.Exit(1) from None
    except OSError as error:  # such as a full disk under standard output
        _drop_unprinted_output()
        say(f"Error: {error.filename or 'cannot write the output'}: {error.strerror or error}.")
        raise typer.Exit(1) from None
    finally:
        signal.signal(signal.SIGTERM, previous)
