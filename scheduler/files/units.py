"""Units of power, energy and price, as headers and flags write them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Dimension = Literal["power", "energy", "price", "share"]
_DIMENSIONS = {
    "kW": ("power", "energy"),
    "kWh": ("energy", "share"),
    "per kWh": ("price", "energy"),
    "ratio": ("share",),
}

# Nobody meters a park in milliwatts, so "mw" in any case is megawatts.
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = {"c", "ct", "cts", "cent", "cents", "eurocent", "p", "pence", "rp", "öre", "øre", "ore", "¢", "分"}
# For emission factors, which are kept in kg per kWh.
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3}
_MONEY = re.compile(
    r"|kr|[a-z]{0,2}[€$£¥₹₩元]|euros?|yuan|zł|kč|eur|usd|gbp|chf|cny|rmb|jpy|aud|cad|nzd|sek|nok|dkk|pln|czk|huf|ron|try|"
    r"inr|brl|mxn|zar|krw|sgd|hkd|twd|thb|aed|sar|ils|uah|clp|cop|idr|myr|php|vnd"
)
_WORDS = {"兆瓦": "mw", "千瓦": "kw", "瓦": "w", "时": "h", "квт": "kw", "мвт": "mw", "вт": "w", "ч": "h"}
_OTHER_UNITS = re.compile(
    r"[km]?(v|a|va|var|varh|vah|j|hz|ohm|pa|bar)|gj|°?[cf]|°|m/s|km/h|w/m2|m3(/h)?|kg(/h)?|(mm)?btu(/h)?"
)
_UNIT = r"[kmg]?w(?:[·*]?h|p|el|th)?"


@dataclass(frozen=True)
class Unit:
    text: str
    dimension: Dimension
    # Multiplying by this gives kW, kWh, a price per kWh, or a plain ratio.
    factor: float

    def fits(self, series_unit: str) -> bool:
        return self.dimension in _DIMENSIONS.get(series_unit, (self.dimension,))


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower()
    for word, symbol in _WORDS.items():
        text = text.replace(word, symbol)
    return text


def parse_unit(text: str) -> Unit | None:
    plain = re.sub(r"[ _]?\bper[ _]|_per_", "/", _plain(text)).replace(" ", "")
    if plain in ("%", "ratio"):
        return Unit(plain, "share", 0.01 if plain == "%" else 1.0)
    plain = re.sub(r"co2(eq?)?", "", plain)
    found = re.fullmatch(r"(?:([^\d/]{0,12})/)?([kmg]?)w([·*]?h|p|el|th)?", plain)
    if not found:
        return None
    money, prefix, is_energy = found[1], found[2], (found[3] or "").lstrip("·*") == "h"
    if money is None:
        return Unit(text.strip(), "energy" if is_energy else "power", _PREFIXES[prefix])
    if money in _KILOGRAMS:
        return Unit(text.strip(), "share", _KILOGRAMS[money] / _PREFIXES[prefix])
    if money.strip("€$£.") not in _CENTS and not _MONEY.fullmatch(money):
        return None
    is_cents = money.strip("€$£.") in _CENTS
    return Unit(text.strip(), "price", (0.01 if is_cents else 1.0) / _PREFIXES[prefix])


def split_label(label: str) -> tuple[str, Unit | None]:
    """A header without its unit, and the unit."""
    if unit := parse_unit(label):
        return "", unit
    label = unicodedata.normalize("NFKC", label)
    patterns = (
        r"[(\[]([^()\[\]]{1,24})[)\]]",
        r"[\s_,]+(?:in[\s_])?((?:[a-z]{3}|ct|cents?|[€$£¥元])(?:/|[\s_]per[\s_])[kmg]?wh|(?:eur|usd|gbp|chf|ct)_[kmg]?wh)\s*$",
        rf"(?:[\s_,/.-]+(?:in[\s_])?|(?<=[^\x00-\x7f]))({_UNIT}|%)\s*$",
        r"^([kmg]wh?)[._ ]",
    )
    for pattern in patterns:
        for found in re.finditer(pattern, label, re.IGNORECASE):
            text = (
                re.sub(r"^in ", "", found[1]) if "per" in found[1] else re.sub(r"^in ", "", found[1]).replace("_", "/")
            )
            if unit := parse_unit(text):
                return (label[: found.start()] + " " + label[found.end() :]).strip(), unit
    return label, None


def foreign_unit(label: str) -> str | None:
    """A bracketed unit that measures something else, like volts."""
    brackets = re.findall(r"[(\[]([^()\[\]]{1,12})[)\]]", label)
    return next((text for text in brackets if _OTHER_UNITS.fullmatch(_plain(text))), None)
