"""From a file's bytes to text, whatever encoding it was saved in, within stated limits."""

import codecs
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

from lotwise.files.options import option
from lotwise.formulations.errors import InputError

MOST_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_COMMON_SYLLABLES = set(
    "가각간갈감갑값강개객거건검게격견결경계고곡곤골곱공과곽관광괴교구국군굴궁권귀규균그극근글금급기긴길김까꽃나낙난날남납내냉"
    "너널네녀년노녹논농뉴는늘능니다단달담답당대더덕데도독돈돌동돼두드득든들등디딸라락란람랑래랜량러럼레려력련렬령례로록론"
    "롯료룡루류륙률르른를름릉리린림립마막만말맛망매맥머먹메면멸명모목몰묘무묵문물미민밀바박반발밤밥방배백버번벌범법베변별병보"
    "복본볼봉부북분불브블비빈빵사산살삼상새색생서석선설섬성세센셔소속손솔송쇄쇼수숙순술슈스슬습승시식신실심십쌀아악안알암압앙"
    "애액야약양어언얼엄업에엔여역연열염엽영예오옥온올옹와완왕외요용우운울움웅원월위유육윤율은을음읍의이익인일임입잇있자작잔잠"
    "잡장재쟁저적전절점접정제조족존종좌주죽준중즈즉증지직진질집짜차착찬참창채책처척천철첨청체초촌총최추축춘출충취츠측층치친칠"
    "침카칼캔커컴컵케코콜콩쿠크클키타탁탄탈탕태택터테텔토통퇴투트특티팀파판팔패팩퍼페편평폐포폭표푸품풍프플피필하학한할함합항"
    "해핵행향허헌험혁현협형혜호혼홈홍화확환활황회획효후훈휴흑흥희히"
)
_WESTERN_SIGNS = set("€£¥¢°±×–—‘’“”„«»…·\u00a0\u00adºª§®©™µ")


def harmless(text: str, keep: str = "") -> str:
    """Text with its control characters spelt out, so that none can move the cursor or change the screen."""
    return _CONTROLS.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


@dataclass
class Reader:
    """How to settle what a file leaves ambiguous. It also keeps what was read, and any guesses to warn of."""

    encoding: str | None = option("The code page of files that are not Unicode, such as cp949.", "NAME")
    decimal: str | None = option("The decimal sign, where a table leaves it unclear.", "point|comma")
    sheet: str | None = option("The sheet to read, where a workbook has several.", "NAME")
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

    def afresh(self) -> "Reader":
        """The same options, for a reading whose notes are not wanted."""
        return replace(self, files=[], notes=[])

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


def _reads_as_korean(text: str) -> bool:
    """Chinese and Japanese code pages decode as Hangul too, but as syllables that Korean seldom uses."""
    syllables = set(re.findall("[가-힣]", text[:1_000_000]))
    foreign = re.search(r"[^\x00-\x7f가-힣\u3000-\u303f\uff00-\uffef㈜·]", text)
    return not foreign and len(syllables) > 1 and len(syllables - _COMMON_SYLLABLES) <= len(syllables) // 6


def _legacy(data: bytes, path: Path) -> tuple[str, str]:
    """Korean or Western, if the text reads naturally in just one of them."""
    korean, western = _decoded(data, "euc_kr"), _decoded(data, "cp1252")
    runs = re.findall(r"[^\x00-\x7f]+", (western or "")[:1_000_000])
    fits = {
        ("cp949", "Korean"): korean is not None and _reads_as_korean(korean),
        ("cp1252", "Western European"): western is not None
        and all(len(run) <= 3 and all(c.isalpha() or c in _WESTERN_SIGNS for c in run) for run in runs),
    }
    if sum(fits.values()) == 1:
        return max(fits, key=fits.__getitem__)
    line = next(n for n, raw in enumerate(data.split(b"\n"), 1) if _decoded(raw, "utf-8") is None)
    raise InputError(
        f"{path}, line {line}: the text is not UTF-8, and its code page is unclear. Name it with `encoding=`, "
        "such as cp949 (Korean), cp1252 (Western), cp1251 (Cyrillic), gbk (Chinese) or cp932 (Japanese), or "
        "save the file as UTF-8."
    )
