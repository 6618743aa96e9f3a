"""The settings file: every option of `plan` under [plan], and those of `backtest` alone under [backtest]."""

import datetime as dt
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from lotwise.files.formats.documents import parse_document
from lotwise.files.formats.text import Reader
from lotwise.files.formats.writing import check_destination
from lotwise.files.options import options_of
from lotwise.files.values.names import column_name
from lotwise.formulations.errors import InputError, suggest
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.reader.cells import is_a_table
from lotwise.tables.reader.options import CostAnswers

PLAN_OPTIONS = (CatalogueOptions, Targets, HistoryOptions, CostAnswers, Reader)
_OPTIONS = {each.name: each for kind in PLAN_OPTIONS for each in options_of(kind)}
_KEYS = {
    "plan": (*_OPTIONS, "history", "problem", "workers", "scheduler", "out"),
    "backtest": (*_OPTIONS, "history", "problem", "workers", "scheduler", "out", "replan", "split", "against", "seed"),
}
_NOT_FOR_A_BACKTEST = ("today", "out", "firm", "horizon")
_FILES = {
    "history",
    "problem",
    "against",
    "out",
    *(name for name, each in _OPTIONS.items() if each.metadata["metavar"] == "FILE"),
}
_FILES_OR_COLUMNS = ("in_stock", "forecast")
_AS_THE_FLAG = {"constants": "set"}


def _is_repeated(name: str) -> bool:
    return name == "out" or (name in _OPTIONS and bool(_OPTIONS[name].metadata.get("repeated")))


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and not value)


def _checked(name: str, value: Any, place: str) -> object:
    if name in ("workers", "replan"):
        expected = None if type(value) is int and value > 0 else "a whole number, 1 or more"
    elif name == "seed":
        expected = None if type(value) is int and value >= 0 else "a whole number, 0 or more"
    elif name == "count":
        expected = None if isinstance(value, bool) else "true or false"
    elif name == "constants":
        is_flat = isinstance(value, dict) and all(isinstance(each, str | int | float) for each in value.values())
        expected = None if is_flat else "a table, such as { order_cost = 5 }"
    elif _is_repeated(name):
        is_texts = isinstance(value, str) or (isinstance(value, list) and all(isinstance(each, str) for each in value))
        takes_pairs = name in _OPTIONS and "=" in _OPTIONS[name].metadata["metavar"]
        expected = None if is_texts or (takes_pairs and isinstance(value, dict)) else "a list of texts in quotes"
    elif name in _FILES or name in _FILES_OR_COLUMNS:
        expected = None if isinstance(value, str) else "a path in quotes"
    else:
        expected = (
            None if isinstance(value, str | int | float | dt.date) and not isinstance(value, bool) else "one value"
        )
        value = str(value) if isinstance(value, int | float) and name not in vars(Targets()) else value
    if expected:
        raise InputError(f"{place}: must be {expected}.")
    return [value] if _is_repeated(name) and isinstance(value, str) else value


def _from(folder: Path, text: str) -> Path:
    path = folder / os.path.expanduser(text)
    return path if path.exists() else folder / os.path.expanduser(text.replace("\\", "/"))  # written on Windows


def _section(document: Mapping[str, Any], command: str, origin: str, folder: Path) -> dict[str, Any]:
    section, found = document.get(command, {}), dict[str, Any]()
    if not isinstance(section, Mapping):
        raise InputError(f"{origin}: '{command}' must be a table, headed [{command}].")
    for key, given in section.items():
        name = {flag: name for name, flag in _AS_THE_FLAG.items()}.get(column_name(key), column_name(key))
        if name not in _KEYS[command]:
            raise InputError(f"{origin}, [{command}]: unknown option '{key}'.{suggest(name, _KEYS[command])}")
        value: Any = _checked(name, given, f"{origin}, [{command}], key '{key}'")
        if name == "out":
            value = [folder / each for each in value]
        elif name in _FILES or (name in _FILES_OR_COLUMNS and is_a_table(str(_from(folder, value)))):
            value = _from(folder, value)
        found[name] = value
    return found


def _as_texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        listed = {key: each if isinstance(each, list | tuple | set) else [each] for key, each in value.items()}
        return [f"{key}={each}" for key, values in listed.items() for each in values]
    return [value] if isinstance(value, str) else list(map(str, value))


def _over(name: str, first: Any, second: Any) -> object:
    """The second wins. Where an option may be repeated, it wins for its own keys, and the first's others stay."""
    if name == "constants":
        return {column_name(key): value for each in (first, second) for key, value in each.items()}
    if name == "out" or not _is_repeated(name):
        return second
    later = _as_texts(second)
    keys = {column_name(text.rpartition("=")[0] or text) for text in later} if name != "keep" else set()
    earlier = [text for text in _as_texts(first) if column_name(text.rpartition("=")[0] or text) not in keys]
    return list(dict.fromkeys(earlier + later))


@dataclass
class RunSettings:
    """A run's options, from its settings file and its arguments. `problem` is what the file leaves for the problem."""

    problem: Any
    options: dict[str, Any] = field(default_factory=dict)
    file: Path | None = None

    def update(self, given: Mapping[str, Any]) -> None:
        for name, value in given.items():
            if _is_given(value):
                self.options[name] = _over(name, self.options[name], value) if name in self.options else value


def settings_for(command: str, problem: object, given: Mapping[str, Any]) -> RunSettings:
    """What is `given` wins over [backtest], and that over [plan]."""
    settings, origin, folder = RunSettings(problem), "problem", Path()
    document = problem if isinstance(problem, Mapping) else {}
    if (
        isinstance(problem, str | PathLike)
        and (path := Path(problem)).suffix.lower() in (".toml", ".json")
        and path.is_file()
    ):
        reader = Reader(encoding=given.get("encoding"))
        document = parse_document(reader.decode(reader.read_bytes(path), path), path)
        settings.file, origin, folder = path, str(path), path.parent
    of_the_plan = _section(document, "plan", origin, folder)
    settings.update(
        {name: value for name, value in of_the_plan.items() if command == "plan" or name not in _NOT_FOR_A_BACKTEST}
    )
    if command == "backtest":
        settings.update({"replan": 1} if of_the_plan and given.get("policy") is None else {})
        settings.update(_section(document, "backtest", origin, folder))
    if "problem" in settings.options:
        if others := document.keys() - {*_KEYS, "format"}:
            raise InputError(f"{origin}: it names a problem file, so its own '{min(others)}' belongs in that file.")
        settings.problem = settings.options.pop("problem")
    settings.update(given)
    return settings


def _as_written(name: str, value: Any, folder: Path) -> object:
    def relative(path: str | PathLike[str]) -> str:
        return Path(os.path.relpath(path, folder)).as_posix()

    if name == "out":
        return list(map(relative, value))
    if name in _FILES or (name in _FILES_OR_COLUMNS and is_a_table(value)):
        if not isinstance(value, str | PathLike):
            raise InputError(f"`save_settings=` needs files, and `{name}=` is not one.")
        return relative(value)
    if name == "constants":
        return dict(value)
    return _as_texts(value) if _is_repeated(name) else value


def settings_text(settings: RunSettings, path: Path) -> str:
    """The file with its [plan] made anew. Its other tables and its comments stay."""
    import tomlkit

    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a settings file is TOML. End its name with .toml.")
    check_destination(path, (), (".toml",))
    is_its_own = settings.file is not None and path.exists() and path.samefile(settings.file)
    if path.exists() and not is_its_own:
        raise InputError(f"{path} exists. To add to its settings, give it as the first argument too.")
    document = tomlkit.parse(path.read_text(encoding="utf-8-sig")) if is_its_own else tomlkit.document()
    options = dict(settings.options)
    if settings.problem is not None and not (is_its_own and Path(settings.problem) == settings.file):
        options = {"problem": settings.problem} | options
    section = document.setdefault("plan", tomlkit.table())
    keys = {column_name(key): key for key in section}
    for name in sorted(options, key=lambda name: (name != "history", _KEYS["plan"].index(name))):
        if name not in _OPTIONS or options[name] is not _OPTIONS[name].default:
            key = keys.get(name) or _AS_THE_FLAG.get(name, name)
            section[keys.get(key, key)] = _as_written(name, options[name], path.parent)
    return tomlkit.dumps(document)
