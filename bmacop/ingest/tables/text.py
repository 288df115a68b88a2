"""The one place where a text file's bytes become lines."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from bmacop import limits
from bmacop.errors import InputError, LimitError

log = logging.getLogger(__name__)

_CHUNK_BYTES = 1024**2
_OPENING_BYTES, _LARGE_BYTES = 256 * 1024, 8 * 1024**2
# A spreadsheet may be saved with all of its 1,048,576 rows, most of them empty.
_FILLER_LINES, _FILLER_BYTES = 1_100_000, 16 * 1024**2
_SHORTEST_ROW_BYTES = 16
_STRAY_NUL_SHARE = 0.02
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip; unpack it",
    rb"PAR1\x15": "a Parquet file; save it as CSV",
    rb"GRIB[\x00-\x1f\xff]": "a GRIB file, not text",
    rb"CDF[\x01\x02\x05]|\x89HDF": "a NetCDF file, not text",
    rb"(?i)\s*<(!doctype|html|head|body|\?xml)": "an HTML or XML page, not data",
}


def read_lines(
    path: Path, *, check_opening: Callable[[list[str]], None] | None = None
) -> list[str]:
    """The lines of a text file, whatever its compression, encoding and line ends.

    `check_opening` is shown the first lines of a large file, and may refuse it by raising.
    """
    try:
        with path.open("rb") as file:
            if path.stat().st_size > limits.MAX_TEXT_FILE_BYTES:
                raise _too_large(path)
            packed = file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC)
            chunks = _unpacked(file, path) if packed else _chunks(file, path)
            content = bytearray()
            for chunk in _without_endless_filler(chunks, path):
                if check_opening and len(content) < _LARGE_BYTES <= len(content) + len(chunk):
                    check_opening(_lines(_opening(content), path))
                content += chunk
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip stream is truncated or damaged", file=path) from None
    except OSError as error:
        raise InputError(error.strerror or "cannot be read", file=path) from None
    return _lines(bytes(content), path)


def _lines(content: bytes, path: Path) -> list[str]:
    for magic, description in _OTHER_FORMATS.items():
        if re.match(magic, content):
            raise InputError(f"this is {description}", file=path)
    # Files joined with `cat` have marks in the middle, and DOS ended a file with Control-Z.
    text = _decode(content, path).replace("\N{BYTE ORDER MARK}", "").rstrip("\x1a")
    if "\0\0" not in text and text.count("\0") < _STRAY_NUL_SHARE * len(text):
        # Line noise. Its stand-in is white space between words, and is refused within an id.
        text = text.replace("\0", "\N{INFORMATION SEPARATOR ONE}")
    if "\0" in text:
        raise InputError("this is not text, or it is damaged: it holds NUL bytes", file=path)
    if not text or text.isspace():
        raise InputError("the file is empty", file=path)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return unicodedata.normalize("NFC", text).split("\n")


def _opening(content: bytearray) -> bytes:
    """The first bytes, cut so that no character of any encoding is left in halves."""
    ends = range(_OPENING_BYTES, 0, -4)
    end = next((end for end in ends if content[end - 4 : end].isascii()), _OPENING_BYTES)
    return bytes(content[:end])


def _too_large(path: Path) -> LimitError:
    limit = f"{limits.MAX_TEXT_FILE_BYTES:,} bytes"
    return LimitError(f"larger than the limit of {limit} for text", file=path)


def _chunks(file: BinaryIO, path: Path) -> Iterator[bytes]:
    size = 0  # a pipe has none to ask for
    while chunk := file.read(_CHUNK_BYTES):
        if (size := size + len(chunk)) > limits.MAX_TEXT_FILE_BYTES:
            raise _too_large(path)
        yield chunk


def _unpacked(file: BinaryIO, path: Path) -> Iterator[bytes]:
    """Measure first, keeping nothing, so that a small file cannot fill memory."""
    packed = io.BytesIO(b"".join(_chunks(file, path)))
    with gzip.GzipFile(fileobj=packed) as stream:
        for _ in _without_endless_filler(iter(partial(stream.read, _CHUNK_BYTES), b""), path):
            if stream.tell() > limits.MAX_DECOMPRESSED_BYTES:
                limit = f"{limits.MAX_DECOMPRESSED_BYTES:,} bytes"
                raise LimitError(f"unpacks to more than the limit of {limit}", file=path)
            if stream.tell() > max(_FILLER_BYTES, limits.MAX_COMPRESSION_RATIO * packed.tell()):
                raise LimitError(
                    f"unpacks to more than {limits.MAX_COMPRESSION_RATIO} times its size, which "
                    "data do not; if it holds data after all, unpack it",
                    file=path,
                )
        stream.seek(0)
        yield from iter(partial(stream.read, _CHUNK_BYTES), b"")


def _without_endless_filler(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Refuse text that goes on without data. A line costs memory however short it is."""
    size = lines = without_digits = 0
    for chunk in chunks:
        size += len(chunk)
        lines += max(chunk.count(b"\n"), chunk.count(b"\r") - chunk.count(b"\r\r\n"))
        without_digits += 0 if re.search(rb"[0-9]", chunk) else len(chunk)
        if lines > _FILLER_LINES + size / _SHORTEST_ROW_BYTES:
            raise LimitError("holds over a million lines that are blank or nearly so", file=path)
        if without_digits > _FILLER_BYTES:
            raise LimitError("goes on for megabytes without a number", file=path)
        yield chunk


def _decode(content: bytes, path: Path) -> str:
    encoding = _evident_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in content:
            raise InputError(
                f"this is not text, or it is truncated or damaged at byte {error.start}", file=path
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
    log.warning(
        "%s: line %d: not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8",
        path,
        line,
    )
    # Byte by byte, so that one stray byte does not spoil a file that is otherwise UTF-8.
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"),
        content.decode("utf-8", errors="surrogateescape"),
    )


def _evident_encoding(content: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    if re.match(rb"([^\0]\0){4}", content):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){4}", content):
        return "utf-16-be"
    return "utf-8"
