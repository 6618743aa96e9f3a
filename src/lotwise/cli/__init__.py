"""The `lotwise` command. Nothing heavy is imported until a command runs."""

from lotwise.cli.commands import app


def main() -> None:
    app(prog_name="lotwise")
