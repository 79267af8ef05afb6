"""`ecall simulate`."""

import pytest

from harness.channel.codecs import CLASSIC_CODECS


@pytest.mark.parametrize("codec", CLASSIC_CODECS)
def test_closed_loop(ecall, codec):
    number = CLASSIC_CODECS.index(codec)
    flags = ["--codec", codec, "--calls", 2, "--delay-ms", 27.1 * number, *["--pull"] * (number % 2)]
    result = ecall("simulate", *flags, "--json").json
    assert (result["calls"], result["delivered"], result["wrong"], result["tables"]) == (2, 2, 0, "lab")
    assert 2 < result["connect_to_msd_s"]["p50"] <= result["connect_to_msd_s"]["max"] < 5


def test_the_seed_alone_decides(ecall):
    def run(seed, workers):
        return ecall("simulate", "--calls", 12, "--frame-loss", 0.1, "--seed", seed, "--workers", workers).out

    assert run(5, 1) == run(5, 2) != run(6, 1)


def test_a_dead_line_exits_1(ecall):
    outcome = ecall("simulate", "--calls", 1, "--frame-loss", 1, "--json")
    assert (outcome.status, outcome.json["delivered"], outcome.json["connect_to_msd_s"]["mean"]) == (1, 0, None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--codec", "opus"], "amr-12.2"), (["--frame-loss", 20], "0 to 1"), (["--delay-ms", "nan"], "delay_ms")],
)
def test_bad_settings(ecall, flags, cause):
    assert ecall("simulate", *flags).refused(cause)
