"""Damage that the HDF5 library does not survive. NetCDF files and PRAS systems are both HDF5."""

import mmap
import struct
from pathlib import Path

from airaa_pypsa.errors import InputError

MOST_EXPANSION, SMALL_BYTES = 2000, 256 * 2**20
"""Compression by zlib stays under 1,040 to 1. A file that expands further, and is not small, lacks its values."""
HEAP = b"GCOL\x01"
HEADER = struct.Struct("<H6xQ")
"""Of an entry in a heap: its number and its size. The heap's own header has its size in the same place."""


def check_heaps(path: Path, place: object) -> None:
    """Refuse a file whose text lies in a heap with an entry of no length, at which the library would loop for ever."""
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        at = 0
        while 0 <= (at := content.find(HEAP, at)) <= len(content) - HEADER.size:
            end = min(at + HEADER.unpack_from(content, at)[1], len(content))
            entry = at = at + HEADER.size
            while entry <= end - HEADER.size:
                number, size = HEADER.unpack_from(content, entry)
                # Entry 0 is the free space, whose size includes its header. Others are padded to 8 bytes.
                length = (HEADER.size + size + -size % 8) % 2**64 if number else size
                if not length:
                    raise InputError(f"{place}: it cannot be read, since its text is damaged. Copy it again.")
                at, entry = entry, entry + length


def check_expansion(place: object, expanded: int, size: int, *, may_be_compressed: bool = True) -> None:
    """Refuse a file of `size` bytes that declares far more values than it holds, before memory is taken for them."""
    if expanded > (max(SMALL_BYTES, MOST_EXPANSION * size) if may_be_compressed else size):
        raise InputError(f"{place}: it declares {expanded:,} bytes of values, which its {size:,} bytes cannot hold.")
