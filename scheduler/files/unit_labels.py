"""Units inside headers and titles: bracketed, among the words, spelled out, or glued to a name."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from parkgrid.scheduler.files.units import CENTS, MONEY, PER_TIME, SPELLED, Unit, parse_unit, plain_unit

_SYMBOL = r"万?(?:k (?=wh)|[kmgt])?w(?:[·* -]?h(?:rs?)?)?(?:_?(?:el|th|ac|dc)|p|e)?"
_PRICE = rf"(?:{MONEY}|{CENTS})(?:\s*/\s*|[\s_]*(?:per|pro|par)[\s_]*|[\s_]*)(?:{SPELLED}|[kmg]?wh)"
# Chinese has no spaces between its words, so only alphabets can continue one.
_LETTER = "a-z\u00c0-\u024f\u0370-\u04ff"
_AMONG_WORDS = re.compile(
    rf"(?<![{_LETTER}])(?:(?P<price>{_PRICE})|(?:{SPELLED}|{_SYMBOL})(?:\s*(?:/|per )\s*(?:{PER_TIME}))?)"
    rf"(?![{_LETTER}])",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]{1,32})[)\]}]")
_GLUED = re.compile(r"((?:[kK][wW]|M[wW]|G[wW])(?:h|H(?![a-z]))?|W[hH]|(?<=[a-z])W$)(?![a-zà-ÿ])")
_GLUED_IN_ONE_CASE = re.compile(r"(?<=[a-z]{2})([km]wh?|wh)(?![a-zà-ÿ])|(?<![A-Za-z])([km]wh)(?=[a-z]{3})")
# Words whose last letter is not the prefix of a W after them.
_WHOLE_WORDS = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:(?:peak|tank|bank|block|rack|park|(?:net)?work|(?:kraft)?werk|week|stack|sum|system|avg)(?=wh?))"
    r"(?=[wW][hH]?(?![a-z]))"
)
# Money that no other word is spelled like. "P kWh" is active energy, and "CT kWh" a current transformer's.
_PLAIN_MONEY = re.compile(r"[Cc]ts?|(?i:.*[€$£¥₹₩元¢]|eur.*|cents?|pence|usd|gbp|chf|[ns][eo]k|dkk|pln|czk|aud|cny)")
# Abbreviations that only seem to end in kW.
_NO_UNITS = re.compile(r"(?i)bhkw|(?<![a-z])[hpl]kw(?![a-z])")
_POWER_WORDS = re.compile(r"(?i)power|leistung|puissance|potenc?[iz]a|vermogen|demand|output|\bp(ac|dc)?\b|\bin\W*$")
_SCALE = re.compile(
    r"(?i)(?:(?:\b(?:x|in)|[\u00d7*]) ?10[0.,' ]*|\b0[.,]0*1|\b(?:thousands?|tausend|millions?)(?: of)?) ?[kmg]?wh?\b"
    r"|\b1[., ]?000 ?[kmg]?wh\b|\b[kmg]?wh? ?[x\u00d7*/] ?10+\b(?! ?min)"
)
_OTHER_UNITS = re.compile(
    r"[km]?(v|a|va|var|varh|vah|j|hz|ohm|pa|bar)|gj|°?[cf]|°|m/s|km/h|k?wh?/(m2|kwp)|n?m3(/h)?|kg(/h)?|(mm)?btu(/h)?"
    r"|therms?|[cm]cf"
)
_OTHER_AMONG_WORDS = re.compile(r"(?i)(?<![a-z])([km]var?h?|[mg]j|(mm)?btu|therms|k?wh?/(m2|kwp))(?![a-z])|kvar?h?$")


@dataclass(frozen=True)
class Mention:
    unit: Unit
    # The label without it.
    rest: str
    # A W can be a wing of a building, and "5 MW" the size of a plant.
    is_sure: bool
    follows_number: bool = False


@lru_cache(maxsize=4096)
def mentions(label: str) -> tuple[Mention, ...]:
    """A unit that is the whole label or fills a bracket leaves no room for others."""
    if unit := parse_unit(label):
        return (Mention(unit, "", True),)
    label = unicodedata.normalize("NFKC", label[:300])
    for found in _BRACKETED.finditer(label):
        text = re.sub(r"^in ", "", found[1])
        if unit := parse_unit(text) or parse_unit(text.replace("_", "/")):
            return (Mention(unit, f"{label[: found.start()]} {label[found.end() :]}".strip(), True),)
    text = _set_apart(label)
    found_all = [mention for found in _AMONG_WORDS.finditer(text) if (mention := _mention(found, text))]
    if percent := re.search(r"[\s_,/.-]+(?:in[\s_])?%\s*$|(?<=[^\x00-\x7f])%$", text):
        found_all.append(Mention(Unit("%", "share", 0.01), text[: percent.start()], True))
    return tuple(found_all)


def _set_apart(label: str) -> str:
    """Spaces around a unit that is glued to a name, as in UsageKwh."""
    text = _WHOLE_WORDS.sub(r"\g<0> ", _NO_UNITS.sub(lambda found: found[0].lower() + "s", label))
    text = re.sub(r"(?<=[a-z])(?=(?:Kilo|Mega|Giga|Watt|Eur|EUR|Usd|USD|Gbp|GBP|Cent|Ct|Pence|Per))", " ", text)
    text = re.sub(r"(?<=[a-z])(Watts?|Hours?)(?=[A-Z])", r"\1 ", text)
    text = _GLUED_IN_ONE_CASE.sub(r" \g<0> ", _GLUED.sub(r" \1 ", text))
    return re.sub(r"万 ", "万", " ".join(text.split()))


def _mention(found: re.Match[str], text: str) -> Mention | None:
    before, after, symbol = text[: found.start()], text[found.end() :], found[0]
    if price := found["price"] and re.fullmatch(rf"(?i)({MONEY}|{CENTS})[\s_/]*(?:per|pro|par)?[\s_]*(.+)", symbol):
        if not _PLAIN_MONEY.fullmatch(price[1]) and not re.search(r"(?i)/|per|pro|par", symbol):
            before, symbol = before + price[1] + " ", price[2]
        else:
            symbol = f"{price[1]}/{price[2]}"
    unit = parse_unit(symbol)
    is_other = re.match(r"\s*/\s*(m2|kwp|mwp)", after, re.IGNORECASE) or re.search(r"(?i)wh?\s*/\s*$", before)
    # Too short to be told from words and abbreviations like "we" and "TW".
    if unit is None or is_other or re.fullmatch(r"(?i)w_?(p|e|el|th)|tw.?(?<!h)", symbol):
        return None
    follows_number = bool(re.search(r"(?<![a-zA-Z_\d])\d+ ?$", before)) and unit.dimension != "price"
    if follows_number and symbol[-1] in "pP":
        return None
    is_last = not after.strip(" _.")
    is_sure = is_last or not (follows_number or (symbol in "wW" and not _POWER_WORDS.search(before)))
    name = re.sub(r"(?i)(?:[\s_]in)?[\s_,/.-]*$", "", before)
    return Mention(unit, f"{name} {after.lstrip(' _.')}".strip(), is_sure, follows_number)


def split_label(label: str) -> tuple[str, Unit | None]:
    """A header without its unit, and the unit, if it surely has one."""
    sure = [mention for mention in mentions(label) if mention.is_sure]
    sure = [mention for mention in sure if not mention.follows_number] or sure
    if len({mention.unit.meaning for mention in sure}) != 1:
        return label, None
    return sure[0].rest, sure[0].unit


def speaks_of_power(text: str) -> bool:
    return bool(_POWER_WORDS.search(text.replace("_", " ")))


def scaled_unit(label: str) -> str | None:
    """Like "in 1000 kWh" or "kW x 10"."""
    found = _SCALE.search(label[:300])
    return found[0] if found else None


def is_foreign_unit(text: str) -> bool:
    return bool(_OTHER_UNITS.fullmatch(plain_unit(text)))


def foreign_unit(label: str) -> str | None:
    """A unit that measures something else, like volts."""
    bracketed = next(filter(is_foreign_unit, _BRACKETED.findall(label)), None)
    found = _OTHER_AMONG_WORDS.search(unicodedata.normalize("NFKC", label))
    return bracketed or (found[0] if found else None)
