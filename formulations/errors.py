"""The errors that lotwise raises on purpose. Each carries the command's exit status."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

# A message names a function's argument as `encoding=` or `decimal='point'`.
_ARGUMENT = re.compile(r"`([a-z_]+)=(?:'([^`]*)'|True)?`")
_FLAGS = {"constants": "set"}


def as_flags(message: str) -> str:
    """The message with each argument that it names worded as the command's flag."""

    def flag(match: re.Match[str]) -> str:
        name = "--" + _FLAGS.get(match[1], match[1]).replace("_", "-")
        return f"{name} {match[2]}" if match[2] else name

    return _ARGUMENT.sub(flag, message)


class LotwiseError(Exception):
    """Base class: the message is written for the user and needs no traceback."""

    exit_status = 1
    status = "error"

    def for_command_line(self) -> str:
        return as_flags(str(self))


class InputError(LotwiseError, ValueError):
    """A file, table, option or model cannot be used as given."""

    exit_status = 2
    status = "bad input"


class InfeasibleError(LotwiseError):
    """No policy meets the constraints. `conflicts` has one dict for each constraint that must give."""

    exit_status = 3
    status = "infeasible"

    def __init__(self, message: str, conflicts: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.conflicts = list(conflicts)


class ConvergenceError(LotwiseError):
    """The method stopped without a policy that can be trusted."""

    exit_status = 4
    status = "no convergence"


def argument(name: str, value: str) -> str:
    """How a message gives an argument with its value, quoted so that it can be pasted into a shell."""
    quoted = re.sub(r'(["\\]|\$(?=[\w({]))', r"\\\1", value.replace("`", " "))
    return f"`{name}='\"{quoted}\"'`"


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, then the others if they are few."""
    names = list(dict.fromkeys(map(str, known)))
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(str(word).casefold(), folded, n=1, cutoff=0.4)
    begun = [name for name in folded if word and name.startswith(str(word).casefold())]
    nearest = begun if nearest and nearest[0] in begun else nearest  # of several that it begins, the first
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return hint + (f" Known: {', '.join(names)}." if 0 < len(names) <= 24 else "")


def some(names: Iterable[object], most: int = 5) -> str:
    """A list of names that stays short in a message."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def counted(number: int, one: str, several: str | None = None) -> str:
    """As in "1 item has" and "2 items have"."""
    return f"1 {one}" if number == 1 else f"{number:,} {several or one + 's'}"
