"""Text that was saved in a wide encoding, as some Windows programs do."""

import codecs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if text that starts with a plain character is in one of them."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return encoding
