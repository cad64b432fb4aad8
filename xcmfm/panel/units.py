"""Whether two texts name the same units. Nothing is ever converted."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter

_UNSTATED = frozenset({"", "unknown", "none", "nan", "n/a", "?"})
# Each unit, then its other spellings in lower case. Plurals need no entry.
_SPELLINGS = {
    "": "1 fraction dimensionless unitless",
    "%": "percent percentage pct",
    "k": "kelvin degk",
    "degc": "c celsius centigrade",
    "degf": "f fahrenheit",
    "deg": "degree",
    "m": "meter metre gpm",
    "cm": "centimeter centimetre",
    "mm": "millimeter millimetre",
    "km": "kilometer kilometre",
    "g": "gram",
    "kg": "kilogram",
    "t": "tonne",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "yr": "y year annum",
    "pa": "pascal",
    "hpa": "hectopascal mb mbar millibar",
    "w": "watt",
    "j": "joule",
    "usd": "$ us$",
    "eur": "€ euro",
    "thousand": "",
    "million": "mn mio",
    "billion": "bn",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in [unit, *words.split()]}
_PHRASES = {
    r"(°|deg(ree)?s?)[ _]*(?=([cfk]|celsius|centigrade|fahrenheit|kelvin)\b)": "",
    r"per cent\b": "%",
    r"\bu\.?s\.? dollars?\b": "usd",
    r"\(0 ?- ?1\)": "1",
    r"\bper\b": "/",
}
_TOKEN = re.compile(r"([/()])|([^\W\d_]+\$?|[%$€£¥°])(?:(?:\*\*|\^)?([+-]?\d+))?|(\d+(?:\.\d+)?)")


def differ(first: object, second: object) -> bool:
    """Whether both are stated, and are not two spellings of one unit."""
    texts = [unicodedata.normalize("NFKC", str(own)).casefold().strip() for own in (first, second)]
    return _UNSTATED.isdisjoint(texts) and _powers(texts[0]) != _powers(texts[1])


def _powers(text: str) -> dict[str, int]:
    """Each unit's exponent, so that "m/s", "m s-1" and "m s**-1" come out alike."""
    text = text.replace("−", "-")
    for phrase, word in _PHRASES.items():
        text = re.sub(phrase, word, text)
    powers: Counter[str] = Counter()
    signs, dividing = [1], False
    for mark, word, exponent, number in _TOKEN.findall(text):
        sign = -signs[-1] if dividing else signs[-1]
        dividing = mark == "/"
        if mark == "(":
            signs.append(sign)
        elif mark == ")" and len(signs) > 1:
            signs.pop()
        elif not mark:
            singular = word.removesuffix("s") if len(word) > 3 else word or number
            unit = _UNITS.get(word or number, _UNITS.get(singular, singular))
            powers[unit] += sign * int(exponent or 1)
    return {unit: power for unit, power in powers.items() if unit and power}
