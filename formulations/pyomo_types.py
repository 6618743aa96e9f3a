"""Names for the Pyomo objects that lotwise handles. Pyomo ships no type information, so each is `Any`."""

from typing import Any, TypeAlias

Expression: TypeAlias = Any  # a number, or anything that Pyomo's operators make
Component: TypeAlias = Any  # a variable, parameter, named expression, constraint or function, or a member of one
Block: TypeAlias = Any  # a block or a whole model, lotwise's or the user's
