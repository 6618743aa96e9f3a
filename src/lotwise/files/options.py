"""Options that several functions and commands share, each declared once as a field of a dataclass.

`takes_options` makes the fields keywords of a function, `cli.options.flags_for` makes them flags, and `tables.settings`
reads them from a settings file.
Nothing heavy is imported here, so that `lotwise --help` stays quick.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from lotwise.formulations.errors import InputError, suggest

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Group = TypeVar("Group")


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


def grouped(kind: type[Group], keywords: Mapping[str, object]) -> Group:
    """The options of one kind among a function's keywords."""
    return kind(**{each.name: keywords[each.name] for each in options_of(kind) if each.name in keywords})


def takes_options(*kinds: type) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """For a function with `**keywords`: `help` then lists each option with its default, and any other is refused."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = inspect.signature(function)
        parameters = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type)
            for kind in kinds
            for each in options_of(kind)
        ]
        signature = signature.replace(parameters=parameters)

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            if unknown := sorted(keywords.keys() - signature.parameters.keys()):
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{unknown[0]}'")
            return function(*arguments, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate
