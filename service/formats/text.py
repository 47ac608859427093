"""Text from a user's file, whatever encoding and line ending it was saved with."""

import codecs
import re
import stat
from pathlib import Path

from service.errors import InputError

MAX_TEXT_BYTES = 1 << 30

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"SQLite format 3": "a database",
    b"\x93NUMPY": "a NumPy array",
}
_CODE_PAGES = ["cp1251", "cp1250", "cp1253", "cp1254", "cp1256", "cp866", "cp932", "gb18030"]
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))
_PROBE_BYTES = 4096


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """A file's content, or an ``InputError`` that says why it cannot be had."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder, not a file")
        if status.st_size <= max_bytes:
            with path.open("rb") as stream:
                # A pipe has no size, so the limit is applied to the reading as well.
                data = stream.read((status.st_size or max_bytes) + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    raise InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with no byte-order mark and ``\\n`` ending its lines."""
    return decode(read_bytes(path, max_bytes), str(path))


def decode(data: bytes, name: str = "the input") -> str:
    """``data`` as text, with no byte-order mark and ``\\n`` ending its lines."""
    encoding = _wide_encoding(data)
    if encoding is None:
        _refuse_binary(data, name)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is cut short or damaged: it is not {encoding}") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode(_code_page(data), errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS ends a file with Ctrl-Z, and a power cut can leave zeros there.
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def is_binary(data: bytes) -> bool:
    """Whether a file holds zero bytes that no wide encoding explains."""
    return b"\0" in data[:_PROBE_BYTES].rstrip(b"\0") and not _wide_encoding(data)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:_PROBE_BYTES:2], data[1:_PROBE_BYTES:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and not _has_controls(letters):
            return encoding
    return None


def _has_controls(data: bytes) -> bool:
    return len(data.translate(None, _CONTROLS)) < 0.98 * len(data)


def _refuse_binary(data: bytes, name: str) -> None:
    for signature, kind in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"{name} is not a text file; it is {kind}")
    if _has_controls(data[:_PROBE_BYTES].rstrip(b"\0") or data[:1]):
        raise InputError(f"{name} is not a text file")


def _code_page(data: bytes) -> str:
    """Western text has lone accents and signs; other scripts have runs of high bytes."""
    lines = [line for line in data[: 1 << 18].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if 3 * sum(run for run in runs if run > 2) <= sum(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
