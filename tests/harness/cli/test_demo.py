"""`ecall demo`."""

from harness.cli import demo
from modem.audio.codecs.amr import CodecMissingError


def test_demo(ecall, monkeypatch):
    text = ecall("demo").out
    assert all(word in text for word in ("SEND", "START", "sync", "RV0", "higher-layer ACK", "ECALLEXAMPLE02020"))

    def missing(name):
        raise CodecMissingError("install it with: sudo apt install libopencore-amrnb0")

    monkeypatch.setattr(demo, "open_codec", missing)
    outcome = ecall("demo", "--json")
    assert (outcome.json["codec"], outcome.json["delivered"]) == ("alaw", True)
    assert "apt install" in outcome.err
