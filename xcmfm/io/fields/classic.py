"""Whether a netCDF3 file is all there. The netCDF library reads a lost tail as zeros."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

from xcmfm.errors import CMFMError

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A reader of the header's big-endian fields, whose widths depend on the file's version."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        version = self.number(4) & 0xFF
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, width: int) -> int:
        field = self._stream.read(width)
        if len(field) < width:
            raise EOFError
        return int.from_bytes(field)

    def count(self) -> int:
        return self.number(self.count_bytes)

    def entries(self) -> range:
        self.number(4)
        return range(self.count())

    def skip(self, item_bytes: int = 1) -> None:
        self._stream.seek(_padded(self.count() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_BYTES[self.number(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def _needed_bytes(header: _Header) -> int | None:
    """None if the file was written as a stream, and does not state its number of records."""
    records = header.count()
    if records == 256**header.count_bytes - 1:
        return None
    sizes = []
    for _ in header.entries():
        header.skip()
        sizes.append(header.count())
    header.skip_attributes()
    ends, in_records = [0], []
    for _ in header.entries():
        header.skip()
        shape = [sizes[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * math.prod(filter(None, shape))
        header.count()
        begin = header.number(header.offset_bytes)
        if shape[:1] == [0]:
            in_records.append((begin, size))
        else:
            ends.append(begin + size)
    stride = sum(size if len(in_records) == 1 else _padded(size) for _, size in in_records)
    return max(ends + [begin + (records - 1) * stride + n for begin, n in in_records if records])


def check_complete(path: Path, name: object) -> None:
    try:
        with path.open("rb") as stream:
            needed = _needed_bytes(_Header(stream))
    except (EOFError, KeyError, IndexError, OverflowError, OSError) as error:
        raise CMFMError(
            f"{str(name)!r} is truncated or damaged: its netCDF header cannot be read. "
            "Copy or download it again."
        ) from error
    if needed is None:
        raise CMFMError(
            f"{str(name)!r} was written as a stream: its header does not give the number of "
            "records (numrecs), which the netCDF library needs. If it is still being written, "
            "wait. Otherwise have its maker write it to a file, and not to a pipe."
        )
    if (size := path.stat().st_size) < needed:
        raise CMFMError(
            f"{str(name)!r} is truncated: it has {size:,} of the {needed:,} bytes that its header "
            "describes. Copy or download it again."
        )
