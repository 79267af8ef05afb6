"""Headers whose sizes were never filled in."""

from hypothesis import given
from hypothesis import strategies as st

from modem.audio.files import sizes


@given(st.sampled_from([b"FORM", b"caff", b"riff", b".snd"]), st.binary(max_size=20), st.binary(max_size=12))
def test_mending_keeps_a_headers_length(mark, before, after):
    start = mark + bytes(20) + before + b"SSNDdata" + after
    assert len(sizes.mended(start, 99) or start) == len(start)
