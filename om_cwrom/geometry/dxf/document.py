"""A text DXF file, however it was saved, as a document."""

import codecs
import io
import re

import ezdxf
from ezdxf import recover
from ezdxf.audit import AuditError
from ezdxf.document import Drawing
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.types import tag_type

from om_cwrom.base.encodings import wide_encoding


def tidied(data: bytes) -> bytes:
    """With plain line ends, and no blanks around a line. What was in UTF-16 or UTF-32 is in UTF-8, with its mark."""
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode("utf-8-sig")
    mark = codecs.BOM_UTF8 * data.startswith(codecs.BOM_UTF8)
    body = data.removeprefix(mark).rstrip(b"\x1a\0").strip()
    # In a file that has line feeds, a return before one belongs to it. In any other, each return ends a line.
    lines = body.split(b"\n" if b"\n" in body else b"\r")
    return mark + b"".join(line.strip() + b"\n" for line in lines)


def document_of(data: bytes) -> Drawing:
    """From ``tidied`` text. A file that cannot be read raises any kind of exception."""
    body = data.removeprefix(codecs.BOM_UTF8)
    if b"ENDSEC" not in body[max(0, body.find(b"ENTITIES")) :]:
        raise ValueError("it is cut short, or of another format")
    try:
        return ezdxf.read(io.StringIO(body.decode(_encoding(data), "surrogateescape").removeprefix("\ufeff")))
    except Exception:
        return _recovered(body)


def _encoding(data: bytes) -> str:
    """Many programs write UTF-8 under the default, Western code page, whose text is hardly ever valid UTF-8."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    text = data.decode("utf-8", "ignore")
    declared = dxf_stream_info(io.StringIO(text)).encoding
    return "utf-8" if declared == "cp1252" and text.encode() == data else declared


def _recovered(data: bytes) -> Drawing:
    """ezdxf's lenient reading, less the repairs that would change the shape unseen."""
    document, auditor = recover.read(io.BytesIO(data))
    _require_numbers(data)
    for fix in auditor.fixes:
        if fix.entity is not None and fix.entity.is_alive:
            if fix.code == AuditError.UNDEFINED_LINETYPE:
                fix.entity.dxf.linetype = fix.data
        elif re.search(r"(Deleted|Removed).*\b(INSERT|\w*LINE|ARC|CIRCLE|ELLIPSE)\b", fix.message):
            raise ValueError(f"it cannot be repaired without loss ({fix.message})")
    return document


def _require_numbers(data: bytes) -> None:
    """In blocks and entities. ezdxf would take the digits that a damaged number starts with: 12 for "12,5"."""
    lines, section = data.decode("utf-8", "replace").split("\n"), ""
    for index in range(1, len(lines), 2):
        code, value = lines[index - 1 : index + 1]
        if code == "2" and lines[index - 2].upper() == "SECTION":
            section = value.upper()
        if section in ("BLOCKS", "ENTITIES") and code.isdecimal() and tag_type(int(code)) is float:
            try:
                float(value.replace(" ", ""))
            except ValueError:
                hint = "; save it with decimal points" * ("," in value)
                raise ValueError(f"{value[:40]!r} on line {index + 1} is not a number{hint}") from None
