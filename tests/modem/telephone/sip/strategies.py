"""Awkward input for the parsers."""

from hypothesis import strategies as st

from modem.telephone.sip.message.parser import MAX_MESSAGE_BYTES

TEXT = st.text(st.characters(min_codepoint=32, max_codepoint=255, exclude_characters="\x7f"), max_size=30)
AWKWARD = st.lists(st.sampled_from([b"\r", b"\n", b"--", b"part", b"\0", b"a: b"]) | st.binary(max_size=9)).map(
    b"".join
)
_PIECES = [b"\r\n", b"\n", b"\0", b"--b", b"-1", b"9" * 30, b"\xff", b"\xb2", *(bytes([c]) for c in b'"<;,:= ')]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        start = rng.randrange(len(data) + 1)
        size = rng.choice([0, 1, 1, 4, 30])
        copied_from = rng.randrange(len(data) + 1)
        copied = data[copied_from : copied_from + rng.randrange(80)]
        data[start : start + size] = rng.choice([b"", rng.randbytes(size), rng.choice(_PIECES), copied, copied * 40])
    return bytes(data[: 2 * MAX_MESSAGE_BYTES])
