"""`example`: the bundled files. It imports nothing heavy, since it is the first command that anyone runs."""

from importlib.resources import files
from typing import overload


@overload
def example(name: None = None) -> dict[str, str]: ...
@overload
def example(name: str) -> str: ...
def example(name: str | None = None) -> str | dict[str, str]:
    """The text of a bundled file, or with no name a dict of the names and what each is.

    >>> "network" in example(), "supplied_by" in example("network")
    (True, True)
    """
    found = {entry.name.rpartition(".")[0]: entry for entry in files("lotwise.data").joinpath("examples").iterdir()}
    if name is None:
        return {name: found[name].read_text(encoding="utf-8").partition("\n")[0].strip("# ") for name in sorted(found)}
    if name not in found:
        from lotwise.formulations.errors import InputError, suggest

        raise InputError(f"There is no example '{name}'.{suggest(name, sorted(found))}")
    return found[name].read_text(encoding="utf-8")
