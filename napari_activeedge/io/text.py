"""Text files that users bring, and users' text in the files that we write."""

import re
from pathlib import Path

from ..errors import InputError

#: The most bytes of a table or a set of tracings, unpacked. Millions of synapses or nodes fit.
MOST_TEXT_BYTES = 250_000_000
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_text_size(size: int, path: Path) -> None:
    """Refuse a table or a set of tracings that is too large, before it is read."""
    if size > MOST_TEXT_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {MOST_TEXT_BYTES / 1e6:.0f} MB. "
            "Keep only what lies in this image."
        )


def decode_text(data: bytes, name: object) -> str:
    """The text of a file in UTF-8, UTF-16 or the code page of western Windows."""
    from charset_normalizer import from_bytes

    text = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1).best()
    if text is None:
        raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return str(text)


def printable(text: str) -> str:
    """The text with � for each control character or undecodable byte, as file names may have."""
    return _NOT_IN_XML.sub("\ufffd", text)
