"""Options that several functions and commands share, each declared once as a field of a dataclass.

`keywords_for` makes the fields keyword arguments of a function, and `cli.options.flags_for` makes them flags.
Nothing heavy is imported here, so that `lotwise --help` stays quick.
"""

import inspect
from collections.abc import Callable
from dataclasses import Field, field, fields
from functools import wraps
from typing import Any, TypeVar

from lotwise.formulations.errors import InputError, suggest

Returned = TypeVar("Returned")


def option(about: str, metavar: str | None = None, default: object = None, **more: object) -> Any:
    """A field that users set. `more` may give its `choices`, its `flag`, or that it may be `repeated`."""
    return field(default=default, metadata={"about": about, "metavar": metavar, **more})


def options_of(kind: type) -> list[Field[Any]]:
    return [each for each in fields(kind) if "about" in each.metadata]


def check_choices(options: object) -> None:
    for each in options_of(type(options)):
        given, choices = getattr(options, each.name), each.metadata.get("choices")
        if choices and given is not None and given not in choices:
            raise InputError(f"`{each.name}=` cannot be '{given}'.{suggest(given, choices)}")


def keywords_for(**kinds: type) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """With `reader=Reader`, callers give `encoding=` and the like, and the function gets them as one `reader`."""

    def decorate(function: Callable[..., Returned]) -> Callable[..., Returned]:
        @wraps(function)
        def with_keywords(*arguments: object, **keywords: object) -> Returned:
            values = {}
            for name, kind in kinds.items():
                given = {each.name: keywords.pop(each.name) for each in options_of(kind) if each.name in keywords}
                values[name] = kind(**given)
            return function(*arguments, **keywords, **values)

        signature, parameters = inspect.signature(function), []
        for name, parameter in signature.parameters.items():
            if name not in kinds:
                parameters.append(parameter)
                continue
            for each in options_of(kinds[name]):
                parameters.append(parameter.replace(name=each.name, default=each.default, annotation=each.type))
        with_keywords.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return with_keywords

    return decorate
