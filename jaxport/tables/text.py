"""Bytes to text, whatever the encoding."""

import codecs

from jaxport.errors import InputError, NoTableError
from jaxport.notes import Code, warning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(name: str, data: bytes, notes: list[str], encoding: str | None = None) -> str:
    """Return the text with plain line ends. A byte-order mark wins over `encoding`."""
    head = data[:4096]
    encoding = next((marked for mark, marked in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as cp1252, cp1251 or shift_jis.") from None
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{name} is not valid {encoding}. Name another --encoding, or save it as UTF-8.") from None
        # Numbers read the same in every legacy code page; only names can differ.
        text = data.decode("utf-8", errors="replace")
        damaged = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", errors="ignore")) > 4 * damaged:
            notes.append(warning(Code.ENCODING, f"{name} has {damaged} bytes that are not UTF-8. Check the names."))
        else:
            text = data.decode("cp1252", errors="replace")
            notes.append(
                warning(Code.ENCODING, f"{name} was read as Windows-1252. If names look wrong, pass --encoding.")
            )
    text = text.rstrip("\x1a\x00").lstrip("\ufeff")
    if "\x00" in text[:4096]:
        raise InputError(f"{name} is not a text file. Save it as CSV, xlsx or Parquet.")
    if not text or text.isspace():
        raise NoTableError(f"{name} is empty. Check the path.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
