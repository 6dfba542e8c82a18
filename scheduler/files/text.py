"""Bytes to text, whichever way Windows or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949", "cp950")
_SAMPLE_BYTES = 1 << 16


def decode_text(content: bytes, expected_words: Iterable[str] = ()) -> tuple[str, str]:
    """The text and its encoding. Code pages agree on digits, so a wrong guess can garble only names.

    A code page in which one of the expected words appears is taken before any guess.
    """
    encoding = _unicode_encoding(content)
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), (encoding or "utf-8").removesuffix("-sig")
    except UnicodeDecodeError:
        if encoding:
            return content.decode(encoding, errors="replace"), encoding.removesuffix("-sig")
    sample = content[:_SAMPLE_BYTES]
    lenient = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) >= 4 * lenient.count("\ufffd") > 0:
        # UTF-8 with a stray byte.
        return content.decode(errors="replace"), "utf-8"
    words = [word.casefold() for word in expected_words if not word.isascii()]
    fitting = (page for page in _CODE_PAGES if any(word in sample.decode(page, "replace").casefold() for word in words))
    page = next(fitting, "gb18030" if _looks_chinese(sample) else "cp1252")
    return content.decode(page, errors="replace"), "GBK" if page == "gb18030" else page


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside every digit.
    even, odd = content[0:4096:2], content[1:4096:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None


def _looks_chinese(sample: bytes) -> bool:
    """Common Chinese characters are pairs of high bytes. Accented Latin letters stand alone, or inside a word."""
    high = len(re.findall(rb"[\x80-\xff]", sample))
    runs = re.finditer(rb"(?:[\xa1-\xf7][\xa1-\xfe])+", sample)
    inside_word = re.compile(rb"[A-Za-z][\x80-\xff]{2}[a-z]")
    paired = sum(len(run[0]) for run in runs if not inside_word.match(sample, max(run.start() - 1, 0)))
    return paired > 0.7 * high
