import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.gnss import sentence
from ivs.gnss import Navigator
from modem import Msd, encode_msd
from tests.support import shared

VIN = "ECALLEXAMPLE02020"


def rmc(second, minutes=0.0, status="A", date="010626", course="90.0"):
    return sentence(f"GNRMC,1200{second:05.2f},{status},48{minutes:08.5f},N,01100.00000,W,9.0,{course},{date},,,A")


def after(*sentences, now=0):
    navigator = Navigator()
    navigator.feed(b"".join(sentences), 0)
    return navigator.placed(Msd(vin=VIN), now), navigator.utc(now)


def test_outside_logs(ecall):
    for log in json.loads(shared("outside/nmea/index.json").read_text())["logs"]:
        msd = ecall("ivs", "msd", "--nmea", shared("outside/nmea") / log["file"], "--vin", VIN, "--json").json
        fix = log["last_valid_fix"]
        if fix is None:
            assert (msd["latitude_mas"], msd["direction"], msd["position_trusted"]) == (2**31 - 1, 255, False)
            continue
        assert (msd["latitude_deg"], msd["longitude_deg"]) == pytest.approx((fix["lat"], fix["lon"]), abs=3e-7)
        assert msd["position_trusted"] is ("coldboot" not in log["file"])
        expected = 0 if fix["utc"].startswith("1999") else datetime.fromisoformat(fix["utc"]).timestamp()
        assert msd["timestamp"] == pytest.approx(expected, abs=60)


def test_earlier_positions_and_a_heading_that_outlasts_the_stop():
    fixes = [rmc(tenth / 10, tenth * 0.001) for tenth in range(30)]
    msd, utc = after(*fixes, rmc(3, 0.03, course=""))
    assert (msd.n1, msd.n2, msd.heading_deg, msd.position_trusted) == ((-6, 0), (-6, 0), 90, True)
    assert (msd.position_deg, utc) == ((48.0005, -11), datetime.fromisoformat("2026-06-01T12:00:03Z").timestamp())


def test_a_stale_or_lost_fix_is_kept_but_not_trusted():
    for msd, _ in (after(rmc(0), now=6), after(rmc(0), rmc(1, status="V"))):
        assert (msd.position_deg, msd.position_trusted) == ((48, -11), False)


def test_a_rolled_over_date_is_not_believed():
    assert after(rmc(0, date="161006"))[1] is None
    assert after(rmc(0), rmc(1, date="161006"))[1] == after(rmc(1))[1]


def test_a_bad_checksum_is_ignored():
    assert after(rmc(0), rmc(1, 5).replace(b"4805", b"4905"))[0].position_deg == (48, -11)


@given(st.integers(1, 12), st.text("0123456789.-+enaifNSEW", max_size=12), st.binary(max_size=20), st.integers(0, 90))
def test_any_input_gives_an_msd_that_can_be_sent(place, value, noise, cut):
    fields = rmc(1).decode()[1:].partition("*")[0].split(",")
    fields[place] = value
    data, navigator = rmc(0) + noise + sentence(",".join(fields)), Navigator()
    for piece in (data[:cut], data[cut:]):
        navigator.feed(piece, 0)
    assert navigator.fix and encode_msd(navigator.placed(Msd(vin=VIN), 0))
