"""The `lotwise` command. Nothing heavy is imported until a command runs."""

import atexit
import gc

from lotwise.cli.commands import app


def main() -> None:
    # Searching the libraries for garbage, as they load and again at exit, takes longer than a small solve.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    app(prog_name="lotwise")
