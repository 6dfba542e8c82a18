"""Europe's bidding zones, by the Energy Identification Codes that ENTSO-E asks for."""

import difflib
import re
import string

BIDDING_ZONES = {
    "AL": "10YAL-KESH-----5",
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE-SEM": "10Y1001A1001A59C",
    "IT-Calabria": "10Y1001C--00096J",
    "IT-Centre-North": "10Y1001A1001A70O",
    "IT-Centre-South": "10Y1001A1001A71M",
    "IT-North": "10Y1001A1001A73I",
    "IT-Sardinia": "10Y1001A1001A74G",
    "IT-Sicily": "10Y1001A1001A75E",
    "IT-South": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
    "XK": "10Y1001C--00100H",
}
_ALPHABET = string.digits + string.ascii_uppercase + "-"


def _is_code(text: str) -> bool:
    """Its last character checks the others."""
    if not re.fullmatch(r"\d\dY[0-9A-Z-]{13}", text, re.ASCII):
        return False
    return sum(_ALPHABET.index(character) * (16 - place) for place, character in enumerate(text)) % len(_ALPHABET) == 0


def zone_code(text: str) -> str:
    """From a zone's name, with any marks and case, or from a code."""
    by_name = {re.sub(r"[\W_]", "", name).upper(): code for name, code in BIDDING_ZONES.items()}
    code = by_name.get(re.sub(r"[\W_]", "", text).upper(), text)
    if not _is_code(code):
        near = [name for name in BIDDING_ZONES if text.upper() in name.split("-") or name.startswith(text.upper())]
        near = near or difflib.get_close_matches(text, BIDDING_ZONES, 3, 0.5) or list(BIDDING_ZONES)
        raise ValueError(f'"{text}" is not a bidding zone; use one like {", ".join(near)}, or its 16-character code')
    return code
