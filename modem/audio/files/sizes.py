"""Mends a container whose sizes are zero, as a pipe or a killed recorder leaves them. WAV is in wave.py."""

import struct

HEADER_BYTES = 1 << 16


def mended(start: bytes, file_bytes: int) -> bytes | None:
    """The file's beginning with true sizes, or None if it needs no mending."""
    # The container's mark: its sound chunk's name, its sizes' layout, where the file's size is, and what they count.
    layouts = {
        b"FORM": (b"SSND", ">I", 4, False),
        b"RIFX": (b"data", ">I", 4, False),
        b"caff": (b"data", ">Q", None, False),
        b"riff": (b"data\xf3\xac\xd3\x11\x8c\xd1\x00\xc0\x4f\x8e\xdb\x8a", "<Q", 16, True),
    }
    if start.startswith((b".snd", b"dns.")):
        return start[:8] + b"\xff" * 4 + start[12:] if start[8:12] == bytes(4) else None
    if start[:4] not in layouts or layouts[start[:4]][0] not in start:
        return None
    name, layout, total_at, counts_itself = layouts[start[:4]]
    size_at = start.index(name) + len(name)
    width = struct.calcsize(layout)
    own_bytes = (len(name) + width) * counts_itself
    header = bytearray(start)
    if len(start) < size_at + width or struct.unpack_from(layout, start, size_at)[0] > max(own_bytes, 8):
        return None
    struct.pack_into(layout, header, size_at, min(file_bytes - size_at - width + own_bytes, (1 << 8 * width) - 1))
    if total_at:
        struct.pack_into(
            layout, header, total_at, min(file_bytes - (8 if not counts_itself else 0), (1 << 8 * width) - 1)
        )
    return bytes(header)
