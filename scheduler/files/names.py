"""How names are compared, and the words by which headers say what a column is."""

import re
import unicodedata

TIME_WORDS = re.compile(
    r"time|date|stamp|epoch|datum|zeit|fecha|heure|unix|^(ts|t|index)$|时间|日期|時間|日時|время|дата"
)
HOUR_WORDS = re.compile(r"(hour|hr|he|stunde|heure|hora|uur|小时|时)( ?(ending|beginning|of day))?")
PERIOD_WORDS = re.compile(
    r"(settlement|trading|time)? ?(period[eo]?|período|interval+|sp|hh|half ?hour|quarter( ?hour)?|viertelstunde|slot)"
    r"( ?(id|no|nr|number)\.?)?"
)
START_WORDS = re.compile(r"\b(start|starting|begin|beginning|beginn|from|von|début|van)\b|开始")
END_WORDS = re.compile(
    r"\b(end|ending|ended|ende|to|bis|fin|tot|he)\b|(hour|interval+|period|time|date)end|\bend(time|date|zeit)|结束"
)
UNIT_WORDS = re.compile(
    r"units? ?of ?measure(ment)?|(measure(ment)?|engineering|eng) ?units?|units?|uom|(ma(ss|ß))?einheit(en)?|"
    r"unit[eé]s?( de mesure)?|unidade?s?|unit[aà]( di misura)?|eenheid|enhe[td]|jednost?ka|单位|単位"
)


def plain_name(text: str) -> str:
    """Names match whatever their case, width, spacing and invisible characters."""
    text = "".join(letter for letter in unicodedata.normalize("NFKC", text) if unicodedata.category(letter) != "Cf")
    return " ".join(re.sub(r"[_-]", " ", text.casefold()).strip(" #\"'\ufffd").split())
