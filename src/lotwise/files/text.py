"""From a file's bytes to text, whatever encoding it was saved in, within stated limits."""

import codecs
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from lotwise.formulations.errors import InputError

MOST_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WESTERN_SIGNS = set("€£¥¢°±×–—‘’“”„«»…·\u00a0\u00adºª§®©™µ")


def harmless(text: str, keep: str = "") -> str:
    """Text with its control characters spelt out, so that none can move the cursor or change the screen."""
    return _CONTROLS.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


@dataclass
class Reader:
    """How to settle what a file leaves ambiguous. It also keeps what was read, and any guesses to warn of."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.decimal = {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal=` must be point or comma, not '{self.decimal}'.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(f"`encoding=` '{self.encoding}' is not known. Try utf-8, cp1252 or cp949.") from None

    def read_bytes(self, path: Path) -> bytes:
        try:
            with path.open("rb") as stream:
                data = b"" if path.stat().st_size > MOST_BYTES else stream.read(MOST_BYTES + 1)
            if len(data) > MOST_BYTES or path.stat().st_size > MOST_BYTES:
                raise InputError(f"{path}: the file is over the limit of {MOST_BYTES // 2**20} MB.")
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
        except ValueError as error:
            raise InputError(str(error) if isinstance(error, InputError) else f"{path}: not a file name.") from None
        self.files.append(str(path.resolve()))
        return data

    def decode(self, data: bytes, path: Path) -> str:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        # --encoding is for the legacy file among those that a command reads, so it yields to valid UTF-8.
        encoding = encoding or _wide(data) or ("utf-8" if _decoded(data, "utf-8") is not None else self.encoding)
        if encoding is None:
            encoding, language = _legacy(data, path)
            self.notes.append(
                f"{path} is not UTF-8 and was read as {language} ({encoding}). If names look wrong, give --encoding."
            )
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: not valid {encoding}. Give the file's own with `encoding=`."
            ) from None
        if "\0" in text.rstrip("\0"):
            raise InputError(f"{path}: this is not a text file.")
        return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\0\x1a"))


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark shows as zeros in every other byte."""
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(data: bytes, path: Path) -> tuple[str, str]:
    """Korean or Western, if the text reads naturally in just one of them."""
    korean, western = _decoded(data, "euc_kr"), _decoded(data, "cp1252")
    runs = re.findall(r"[^\x00-\x7f]+", (western or "")[:1_000_000])
    fits = {
        ("cp949", "Korean"): korean is not None
        and not re.search(r"[^\x00-\x7f가-힣\u3000-\u303f\uff00-\uffef㈜·]", korean),
        ("cp1252", "Western European"): western is not None
        and all(len(run) <= 3 and all(c.isalpha() or c in _WESTERN_SIGNS for c in run) for run in runs),
    }
    if sum(fits.values()) == 1:
        return max(fits, key=fits.__getitem__)
    line = next(n for n, raw in enumerate(data.split(b"\n"), 1) if _decoded(raw, "utf-8") is None)
    raise InputError(
        f"{path}, line {line}: the text is not UTF-8, and its code page is unclear. Name it with `encoding=`, "
        "such as cp949 (Korean), cp1252 (Western), cp1251 (Cyrillic) or cp932 (Japanese), or save the file as UTF-8."
    )
