"""Text in any encoding as UTF-8. A code page is guessed from the words that need one."""

from __future__ import annotations

import codecs
import re
import unicodedata
from itertools import islice

from tsbench.data.options import Refusal, option
from tsbench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 gbk cp949 cp950"
_SIGN_IN_WORD = re.compile(r"[^\W\d][£¥¹³¿¾¼½]|[£¥¹³¾¼½][^\W\d]")  # cp1250 letters, misread
# GBK has its common characters, and the Korean code page its syllables, on the same byte pairs.
_COMMON_PAIR = re.compile(rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]")
# Most Korean syllables have no doubled consonant, no rare vowel and a simple final.
_USUAL_SYLLABLE = re.compile(
    "[\u1100\u1102\u1103\u1105-\u1107\u1109\u110b\u110c\u110e-\u1112]"
    "[\u1161\u1162\u1165-\u1167\u1169\u116a\u116e\u1173\u1175][\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?"
    "|[\u1100\u110b\u1112\u110e][\u1163\u1168\u116c\u116d\u116f\u1171\u1172\u1174][\u11ab\u11bc]?"
)


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the text in UTF-8, and its code page if that had to be guessed."""
    guessed = None
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:4000].count(0) > len(raw[:4000]) / 5:
        encoding = "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    if encoding is None:
        if b"\0" in raw[:4000].rstrip(b"\0"):
            raise InputError("this is not a CSV, workbook, Parquet or .tsf file; save it as one")
        if raw.isascii() or _decoded(raw, "utf-8"):
            return raw, None
        encoding = guessed = _guess_code_page(raw)
    try:
        return raw.decode(encoding).encode(), guessed
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise Refusal(
            f"line {line} is not {encoding} text",
            "save the file as UTF-8",
            encoding=f"give the right {option('encoding')}",
        ) from None


def _decoded(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError:
        return ""


def _guess_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # Only words with unusual bytes carry evidence, and numbers would drown them.
    fields = (m[0] for m in re.finditer(rb'[^,;\t\r\n"]+', raw) if not m[0].isascii())
    sample = b" ".join(dict.fromkeys(islice(fields, 5000)))
    if _decoded(sample, "utf-8") or re.search(rb"\xc3[\x80-\xbf]\w{2}", sample):
        return "utf-8"  # with a damaged line, which the caller names
    # Western text has an accent here and there; other scripts have runs of high bytes.
    western = "" if re.search(rb"[\x80-\xff]{3}", sample) else _decoded(sample, "cp1252")
    is_latin = re.search(r"[A-Za-z][^\0-\x7f]|[^\0-\x7f][A-Za-z]", western)
    if re.search(rb"[\xc0-\xdf]{5}", sample) and not re.search(rb"[\x80-\xbf\xe0-\xff]", sample):
        return "cp1251"  # its capitals, which would pass for Chinese
    if not is_latin and _are_common_pairs(sample):
        return "cp949" if _is_korean(sample) else "gbk"
    if western and not _SIGN_IN_WORD.search(western):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES.split()).best()
    if best is None:
        raise InputError(
            f"the text is not UTF-8, and its code page is unclear; give it, like "
            f"{option('encoding', 'cp1252')}"
        )
    return best.encoding


def _are_common_pairs(sample: bytes) -> bool:
    letters = [letter for letter in _decoded(sample, "gbk") if not letter.isascii()]
    common = sum(bool(_COMMON_PAIR.fullmatch(letter.encode("gbk"))) for letter in letters)
    return common > 0.8 * len(letters)


def _is_korean(sample: bytes) -> bool:
    letters = [c for c in _decoded(sample, "cp949") if c.isalpha() and not c.isascii()]
    usual = sum(bool(_USUAL_SYLLABLE.fullmatch(unicodedata.normalize("NFD", c))) for c in letters)
    # Half of the Chinese characters fall outside the syllables.
    are_syllables = all("\uac00" <= letter <= "\ud7a3" for letter in letters)
    return usual > (0.6 if are_syllables and len(letters) > 4 else 0.8) * len(letters)
