"""What the bytes of a text file say about their own encoding."""

import codecs
import re

MARKS = {  # UTF-32's mark starts like UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def unicode_encoding(head: bytes) -> str | None:
    """The Unicode encoding of a file with these first bytes, or None if it is in a code page."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def looks_western(raw: bytes) -> bool:
    """Whether this looks like Western text, where high bytes come singly or in pairs.

    In other scripts they fill whole words.
    """
    if re.search(rb"[\xc2\xc3][\x80-\xbf]", raw):  # accents in UTF-8, beside a stray byte
        return False
    return not re.search(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", raw)
