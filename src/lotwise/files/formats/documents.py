"""Read a TOML or JSON document."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from lotwise.formulations.errors import InputError

FORMAT = 1
MOST_NESTING = 32
TOO_LARGE = "too_large_for_a_page"  # the key of a page that does not carry its result

_STRINGS = re.compile(r'"(?:[^"\\\n]|\\.)*+"|\'[^\'\n]*+\'|#[^\n]*+')


def _refuse_deep_nesting(text: str, path: Path) -> None:
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]|(?:\.[\w-]+){32}", _STRINGS.sub("", text)):
        depth += 1 if bracket[0] in "[{" else -1 if bracket[0] in "]}" else MOST_NESTING + 1
        if depth > MOST_NESTING:
            raise InputError(f"{path}: nested deeper than the limit of {MOST_NESTING} levels.")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{next(key for key in keys if keys.count(key) > 1)}' is given twice in one object")
    return table


def looks_like_document(text: str, path: Path) -> bool:
    """By its ending, or else by its first lines, as for a pipe."""
    if path.suffix.lower() in (".toml", ".json", ".csv", ".tsv"):
        return path.suffix.lower() in (".toml", ".json")
    return bool(
        re.match(r"\s*\{", text) or re.search(r"^\s*(?:(?:model|sites)\s*=|\[defaults\])", text[:10_000], re.MULTILINE)
    )


def parse_document(text: str, path: Path) -> dict[str, Any]:
    _refuse_deep_nesting(text, path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = (
            json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(re.sub("\r+\n?", "\n", text))
        )
    except ValueError as error:
        hint = " In a Windows path, write / for each \\." if re.search(r"scape|Unescaped|hex value", str(error)) else ""
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}.{hint}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the document must be an object with keys, not a list or a single value.")
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{path}: it is in format {document['format']!r}, and this version of lotwise reads format {FORMAT}."
        )
    return document
