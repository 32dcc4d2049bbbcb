"""Write a ZIP archive of very many small files. Python's zipfile takes ten times as long for each."""

import struct
import zlib
from typing import BinaryIO

# The records of PKWARE's APPNOTE, section 4.3. Each follows its signature.
#: What both headers of a file say: the version needed, no flags, no compression, midnight, the date, the
#: checksum, the size twice, and the lengths of the name and of the extra field.
_FILE = struct.Struct("<H6xHIIIHH")
_PLACE = struct.Struct("<10xI")  # ends a file's header in the directory
_PLACE_64 = struct.Struct("<HHQ")  # the extra field for a place that needs 64 bits
_END_64, _LOCATOR, _END = struct.Struct("<QHH8xQQQQ"), struct.Struct("<4xQI"), struct.Struct("<4xHHII2x")
_VERSION, _VERSION_64 = 20, 45
_DATE = 1 << 5 | 1  # the first of January 1980, so that the same files give the same bytes
#: A count or a place that reaches these limits is in a ZIP64 record instead.
_MOST_FILES, _MOST_BYTES = 0xFFFF, 0xFFFFFFFF


class Archive:
    """Appends files, uncompressed, to a file that is empty at first."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._directory = file, bytearray()
        self._count = self._size = 0

    def add(self, name: str, content: bytes) -> None:
        """Write a file, whose name is in ASCII."""
        title, place = name.encode("ascii"), self._size
        facts = _DATE, zlib.crc32(content), len(content), len(content), len(title)
        self._size += self._file.write(b"PK\3\4" + _FILE.pack(_VERSION, *facts, 0) + title + content)
        extra = _PLACE_64.pack(1, 8, place) if place >= _MOST_BYTES else b""
        header = _FILE.pack(_VERSION_64 if extra else _VERSION, *facts, len(extra))
        made_by = bytes([_VERSION_64, 0])
        self._directory += b"PK\1\2" + made_by + header + _PLACE.pack(min(place, _MOST_BYTES)) + title + extra
        self._count += 1

    def close(self) -> None:
        """Write the directory, and leave the file open. Call this once."""
        count, start, length = self._count, self._size, len(self._directory)
        self._file.write(self._directory)
        if count >= _MOST_FILES or start + length >= _MOST_BYTES:
            rest = _END_64.size - 8  # of this record, after the number that says so
            end = _END_64.pack(rest, _VERSION_64, _VERSION_64, count, count, length, start)
            self._file.write(b"PK\6\6" + end + b"PK\6\7" + _LOCATOR.pack(start + length, 1))
        count, start, length = min(count, _MOST_FILES), min(start, _MOST_BYTES), min(length, _MOST_BYTES)
        self._file.write(b"PK\5\6" + _END.pack(count, count, length, start))
