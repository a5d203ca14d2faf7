"""A file's bytes: unpacked within limits, told apart by content, and decoded."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from dataclasses import replace
from typing import Literal

from perenne.datasets import Source
from perenne.errors import Fault, InputError
from perenne.messages import Message

MAX_BYTES = 1_500_000_000
"""The largest file, once unpacked: five million policies at 300 bytes each."""

MAX_EXPANSION = 200
"""How many times its packed size a large file may be. Real tables reach about 30."""

MAX_MEMBERS = 2_000
"""Files in an archive, or parts of a workbook."""

_ALWAYS_UNPACKED = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)

READING_KEY = "the reading's {key}"

FileFormat = Literal["text", "xlsx", "xls", "parquet"]


def refusal(name: str, cause: str) -> InputError:
    """A fault of the whole file."""
    return InputError(Fault(name, cause))


def reading_key(*path: str) -> Message:
    """A key of the reading, for a message. A study puts `reading.<input>.` before it."""
    return Message(READING_KEY, key=".".join(path))


def damaged(name: str, error: Exception) -> InputError:
    return refusal(name, Message("is a damaged or protected archive: {error}", error=str(error)))


def unpacked(source: Source) -> bytes:
    """The content, out of its gzip wrapper or of a zip archive that holds one file."""
    content = source.content
    if len(content) > MAX_BYTES:
        cause = Message("is larger than the limit of {limit:,} bytes", limit=MAX_BYTES)
        raise refusal(source.name, cause)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _gunzipped(source)
        if content.startswith(b"PK\x03\x04"):
            content = _unzipped(source.name, content)
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise damaged(source.name, error) from error
    return content


def members(source: Source) -> list[Source]:
    """The files of an archive that holds several, in the order of their names; or the file."""
    if not source.content.startswith(b"PK\x03\x04"):
        return [source]
    try:
        archive, names = _listed(source.name, source.content)
        if len(names) < 2 or {"xl/workbook.xml", "xl/workbook.bin", "mimetype"} & set(names):
            return [source]
        found = [
            replace(source, name=f"{source.name}/{name}", content=_extracted(archive, name))
            for name in sorted(names)
        ]
        # Workbooks and gzip files unpack in their turn: the limit holds for all of them together.
        size = 0
        for member in found:
            size += len(member.content)
            if member.content.startswith(b"PK\x03\x04"):
                size += _unpacked_size(_listed(member.name, member.content)[0])
            elif member.content.startswith(b"\x1f\x8b"):
                size += len(_gunzipped(member))
            check_expansion(source.name, len(source.content), size)
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise damaged(source.name, error) from error
    return found


def file_format(content: bytes) -> FileFormat:
    """What unpacked content is, whatever its name."""
    if content.startswith(b"PK\x03\x04"):
        return "xlsx"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    return "parquet" if content.startswith(b"PAR1") else "text"


def decoded_text(source: Source) -> str:
    """The text of a file in any usual encoding, with `\\n` ending its lines."""
    content, _ = as_utf8(source.name, unpacked(source), source.reading.encoding)
    return content.decode().replace("\r\n", "\n")


def as_utf8(name: str, content: bytes, declared: str | None = None) -> tuple[bytes, str]:
    """Text as UTF-8 without a byte-order mark, and the encoding that it had."""
    encoding = _wide_encoding(content)
    if not encoding and not content.startswith(codecs.BOM_UTF8):
        encoding = declared
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            cause = Message("is not valid {encoding} text", encoding=encoding.upper())
            raise refusal(name, cause) from error
    while content.startswith(codecs.BOM_UTF8):
        content = content[len(codecs.BOM_UTF8) :]
    content = content.rstrip(b"\x00\x1a")
    if content.startswith((b"RDX2", b"RDX3", b"RDA2", b"RDA3")):
        raise refusal(
            name, Message("is an R data file, which is not read; export its table as CSV")
        )
    if b"\x00" in content or content.startswith((b"%PDF", b"BZh9", b"\xfd7zXZ")):
        raise refusal(name, Message("is not text, an Excel workbook or a Parquet file"))
    if not content.isascii():
        try:
            # macOS may write é as e and an accent, which must not make another product or issuer.
            content = unicodedata.normalize("NFC", content.decode()).encode()
        except UnicodeDecodeError:
            content, encoding = _from_windows(content)
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding or "UTF-8"


def _from_windows(content: bytes) -> tuple[bytes, str]:
    """Windows-1252, or UTF-8 into which a few such bytes were pasted."""
    valid = content.decode(errors="ignore")
    accents = len(valid) - len(valid.encode("ascii", errors="ignore"))
    if accents < len(content) - len(valid.encode()):
        return content.decode("cp1252", errors="replace").encode(), "Windows-1252"
    text = re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        content.decode(errors="surrogateescape"),
    )
    return text.encode(), Message("mixed UTF-8 and Windows-1252")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in nearly every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def check_expansion(name: str, packed: int, size: int) -> None:
    """Refuse content that unpacks beyond the limits."""
    limit = min(MAX_BYTES, max(_ALWAYS_UNPACKED, MAX_EXPANSION * packed))
    if size > limit:
        cause = Message(
            "unpacks to more than the limit of {limit:,} bytes for its size", limit=limit
        )
        raise refusal(name, cause)


def _gunzipped(source: Source) -> bytes:
    """The limit follows the bytes consumed so far, so that a bomb is stopped early."""
    packed, content = io.BytesIO(source.content), io.BytesIO()
    with gzip.open(packed) as stream:
        while chunk := stream.read(1 << 22):
            content.write(chunk)
            check_expansion(source.name, packed.tell(), content.tell())
    return content.getvalue()


def _unzipped(name: str, content: bytes) -> bytes:
    """A workbook as it stands, or the one file of any other archive."""
    archive, members = _listed(name, content)
    if "xl/workbook.xml" in members:
        return content
    if "xl/workbook.bin" in members or "mimetype" in members:
        raise refusal(name, Message("is a kind of workbook that is not read; save it as xlsx"))
    if len(members) != 1:
        cause = Message("is an archive of {count} files; give the one to read", count=len(members))
        raise refusal(name, cause)
    inner = _extracted(archive, members[0])
    if inner.startswith(b"PK\x03\x04"):
        check_expansion(name, len(content), _unpacked_size(_listed(name, inner)[0]))
    return inner


def _listed(name: str, content: bytes) -> tuple[zipfile.ZipFile, list[str]]:
    """An archive that is within the limits, and the names of its files."""
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        cause = Message(
            "is an archive of more than the limit of {limit:,} files", limit=MAX_MEMBERS
        )
        raise refusal(name, cause)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_expansion(name, len(content), _unpacked_size(archive))
    return archive, [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]


def _unpacked_size(archive: zipfile.ZipFile) -> int:
    return sum(member.file_size for member in archive.infolist())


def _extracted(archive: zipfile.ZipFile, member: str) -> bytes:
    with archive.open(member) as stream:
        return stream.read(archive.getinfo(member).file_size)


def tabulated(source: Source, text: str) -> Source:
    """Text whose cells are aligned with spaces, as a CSV file with the same line numbers."""
    table = io.StringIO()
    csv.writer(table).writerows(line.split() for line in text.split("\n"))
    return source.rewritten(table.getvalue())


def aligned_table(source: Source, header: re.Pattern[bytes]) -> Source:
    """As CSV, a file with this header whose cells spaces align; or else the file itself."""
    content = unpacked(source)
    start = content[:4000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    found = header.search(start.replace(b"\r", b"\n"))
    if file_format(content) != "text" or not found or not re.search(b"[ \xa0]", found[0].strip()):
        return source
    return tabulated(source, decoded_text(source))
