"""Units of power, energy and price, as headers and flags write them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Dimension = Literal["power", "energy", "price", "share"]
_DIMENSIONS = {
    "kW": ("power", "energy"),
    "kWh": ("energy", "share"),
    "per kWh": ("price", "energy"),
    "ratio": ("share",),
}

# Nobody meters a park in milliwatts, so "mw" in any case is megawatts.
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
CENTS = r"[€$£]?(?:(?:euro? ?)?(?:cents?|cts?)|centimes?|pence|rappen|rp|gbx|[öøo]re|[cp¢分])\.?[€$£]?"
MONEY = (
    r"[a-z]{0,2}[€$£¥₹₩元]|euros?|dollars?|pounds?|yuan|zł|kč|kr|eur|usd|gbp|chf|cny|rmb|jpy|aud|cad|nzd|sek|nok|dkk|"
    r"pln|czk|huf|ron|try|inr|brl|mxn|zar|krw|sgd|hkd|twd|thb|aed|sar|ils|uah|clp|cop|idr|myr|php|vnd"
)
# For emission factors, which are kept in kg per kWh.
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3}
_WORDS = {"兆瓦": "mw", "千瓦": "kw", "瓦": "w", "时": "h", "квт": "kw", "мвт": "mw", "вт": "w", "ч": "h"}
_PREFIX_WORDS, _HOUR_WORDS = "kilo|m[eé]ga|giga|tera", "hours?|hrs?|stunden?|heures?|uur|uren|horas?|or[ae]|timmar"
SPELLED = (
    rf"(?:(?:{_PREFIX_WORDS})[ _-]?)?(?:watts??|vatios?)(?:[ _-]?(?:{_HOUR_WORDS}))?|[km]w[ _-]?hours?|"
    r"万?[兆千]瓦时?|(?<![^\W\d])[км]?вт(?:[·* ]?ч)?(?![^\W\d])"
)
PER_TIME = r"h|hr|hour|d|day|tag|(?:5|10|15|30|60) ?min|interval|period"


@dataclass(frozen=True)
class Unit:
    text: str
    dimension: Dimension
    # Multiplying by this gives kW, kWh, a price per kWh, or a plain ratio.
    factor: float
    # For energy that is stated for a length of time, like kWh/h or kWh/day.
    per_s: int | None = None

    @property
    def meaning(self) -> tuple[Dimension, float]:
        """What is left without the spelling."""
        return self.dimension, self.factor

    def fits(self, series_unit: str) -> bool:
        return self.dimension in _DIMENSIONS.get(series_unit, (self.dimension,))

    def is_multiple_of(self, other: "Unit") -> bool:
        return (self.dimension, self.per_s) == (other.dimension, other.per_s)


def plain_unit(text: str) -> str:
    """In lower case, and with symbols for words."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    for word, symbol in _WORDS.items():
        text = text.replace(word, symbol)
    text = re.sub(rf"({_PREFIX_WORDS})[ _-]?(?=w|vat)", lambda found: found[1][0], text)
    return re.sub(rf"(?<=w)[ _-]?(?:{_HOUR_WORDS})\b", "h", re.sub("watt(s(?!tunde))?|vatios?", "w", text))


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    plain = re.sub(r"[ _]?\b(per|pro|par)[ _]|_per_", "/", plain_unit(text[:100])).replace(" ", "")
    if plain in ("%", "percent", "ratio"):
        return Unit(plain, "share", 1.0 if plain == "ratio" else 0.01)
    found = re.fullmatch(
        r"(?:([^\d/]{0,12})/)?(万?)([kmg]?|t(?=wh))w([·*.-]?h)?(?:_?(?:el|th|ac|dc)|p|(?<=[km]w)e)?"
        rf"(?:/({PER_TIME}))?",
        re.sub(r"co2(eq?)?", "", plain),
    )
    if not found or (found[5] and (found[1] is not None or not (found[4] or found[5][0] == "h"))):
        return None
    money, factor = found[1], _PREFIXES[found[3]] * (1e4 if found[2] else 1)
    if money is None:
        return Unit(text.strip(), "energy" if found[4] else "power", factor, _seconds(found[5] or ""))
    if money in _KILOGRAMS:
        return Unit(text.strip(), "share", _KILOGRAMS[money] / factor)
    if re.fullmatch(CENTS, money):
        return Unit(text.strip(), "price", 0.01 / factor)
    return Unit(text.strip(), "price", 1 / factor) if not money or re.fullmatch(MONEY, money) else None


def _seconds(length: str) -> int | None:
    if length.endswith("min"):
        return 60 * int(length.removesuffix("min"))
    return {"h": 3600, "d": 86400, "t": 86400}.get(length[:1])
