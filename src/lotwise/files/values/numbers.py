"""Numbers as people type them: decimal commas, thousands separators, currency signs and percentages."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from lotwise.formulations.errors import InputError

_CODES = "USD|EUR|GBP|KRW|JPY|CNY|CHF|CAD|AUD|INR|BRL|SEK|NOK|DKK|PLN|kr\\.?|zł|Kč|원|円|元"
_CURRENCY = rf"(?:(?:US|R|A|C|NZ|HK)?[$€£¥₩₹₽₺₫₪\\]|{_CODES})"
_NUMBER = re.compile(
    rf"(?P<open>\()?\s*(?P<sign>[-+])?\s*(?:{_CURRENCY}\s*)?(?P<inner>[-+])?(?P<digits>[0-9.,' ]*[0-9][.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})?(?P<after>-)?\s*(?:(?P<percent>%)|{_CURRENCY})?\s*(?(open)\))"
)


def _digits(decimal: str, groups: str) -> re.Pattern[str]:
    # Groups of three, or the Indian two and then three.
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+[{groups}][0-9]{{3}}"
    return re.compile(rf"(?P<whole>[0-9]*|{grouped})(?:[{decimal}](?P<fraction>[0-9]*))?")


_CONVENTIONS = {".": _digits(".", ",' "), ",": _digits(",", ".' ")}
# Most cells of a large table look like this. With three decimals, the point could be separating thousands.
_PLAIN_FRACTION = re.compile(r"[0-9]{1,40}\.(?:[0-9]{1,2}|[0-9]{4,40})")


def readings(text: str) -> dict[str, float]:
    """What the text means with each decimal sign under which it is a number."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_CONVENTIONS, float(text))
    if _PLAIN_FRACTION.fullmatch(text):
        return {".": float(text)}
    if len(text) > 100 or re.search("[²³¹½¼¾]", text):
        return {}
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    if not (parts := _NUMBER.fullmatch(plain)):
        return {}
    signs = [parts[name] for name in ("open", "sign", "inner", "after") if parts[name]]
    found = {}
    for decimal, pattern in _CONVENTIONS.items():
        if len(signs) <= 1 and (digits := pattern.fullmatch(parts["digits"].strip())):
            size = Decimal(
                f"0{re.sub('[^0-9]', '', digits['whole'])}.{digits['fraction'] or 0}{parts['exponent'] or ''}"
            )
            size = size.scaleb(-2) if parts["percent"] else size
            found[decimal] = float(-size if signs and signs != ["+"] else size)
    return found


def currency_in(text: str) -> str:
    """The sign or code of a currency that the text has, or ""."""
    found = re.search(_CURRENCY, text)
    return found[0] if found else ""


def decimal_sign(texts: Iterable[str], locate: Callable[[str], str], point_by_default: bool) -> str | None:
    """The one decimal sign that a table's numbers show; None if none of them needs one.

    `point_by_default` is for formats in which a lone 1.234 is safely a fraction. `locate` says where a text stands.
    """
    found = {text: options for text in texts if (options := readings(text))}
    evidence: dict[str, str] = {}
    for text, options in found.items():
        if len(options) == 1:
            evidence.setdefault(next(iter(options)), text)
    if len(evidence) == 2:
        raise InputError(
            f"{locate(evidence[','])}: '{evidence[',']}' has a decimal comma, but {locate(evidence['.'])} has "
            f"'{evidence['.']}' with a decimal point. Write them alike."
        )
    if evidence:
        return next(iter(evidence))
    unclear = [text for text, options in found.items() if options["."] != options[","]]
    for text in unclear:
        if "," in text or not point_by_default:
            raise InputError(
                f"{locate(text)}: '{text}' could be {found[text]['.']:.12g} or {found[text][',']:.12g}, and nothing "
                "else in the table says which. Give `decimal='point'` or `decimal='comma'`."
            )
    return "." if unclear else None


def as_number(text: str, decimal: str | None) -> float | None:
    """The text's value, if it has just one under this decimal sign."""
    options = readings(text)
    if decimal is None and len(set(options.values())) == 1:
        return next(iter(options.values()))
    return options.get(decimal or "")
