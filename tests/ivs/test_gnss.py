import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.gnss import sentence
from ivs.gnss import Navigator
from ivs.nmea_log import navigator_at_end
from modem import Msd, encode_msd
from tests.support import FIXTURES, shared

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
    data = rmc(0) + noise + sentence(",".join(fields))
    navigator = Navigator()
    for piece in (data[:cut], data[cut:]):
        navigator.feed(piece, 0)
    assert navigator.fix
    assert encode_msd(navigator.placed(Msd(vin=VIN), 0))


@pytest.mark.parametrize(("log", "utc"), [("future-date", "2026-12-20T10:10:12Z"), ("no-rmc", "2026-12-20T10:10:11Z")])
def test_logs_with_a_false_date_or_no_rmc(ecall, log, utc):
    msd = ecall("ivs", "msd", "--nmea", FIXTURES / f"awkward/{log}.nmea", "--vin", VIN, "--json").json
    assert (msd["timestamp"], msd["direction"]) == (datetime.fromisoformat(utc).timestamp(), 45)


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("wrong", [rmc(9, date="220836"), rmc(9, date="020626"), sentence("GPZDA,000001,06,01,2080,,")])
def test_no_single_sentence_latches_a_date(place, wrong):
    good = [rmc(0), rmc(1), rmc(2)]
    assert after(*good[:place], wrong, *good[place:])[1] == after(rmc(2))[1]


def test_a_date_or_a_time_without_a_fix_is_not_believed():
    restarted = sentence("GPRMC,000012.000,V,,,,,0.00,0.00,220836,,,N")
    assert (after(restarted, restarted)[1], after(rmc(0), restarted)[1]) == (None, after(rmc(0))[1])


@pytest.mark.parametrize(
    "stopped", ["GNRMC,120001,A,4800.0,N,01100.0,W,0.3,0.0,010626,,,A", "GNVTG,17.0,T,,M,0.0,N,0.0,K,A"]
)
def test_a_course_at_a_standstill_is_no_heading(stopped):
    assert after(rmc(0, course="270.0"), sentence(stopped))[0].heading_deg == 270


@pytest.mark.parametrize("lost_at", [2500, 9999])
def test_a_long_log_ends_as_if_every_sentence_were_read(lost_at):
    def second(n):
        clock = f"{n // 3600:02}{n // 60 % 60:02}{n % 60:02}"
        fix = "A" if n < lost_at else "V"
        return sentence(
            f"GPRMC,{clock},{fix},4800.{n:04},N,01100.0,W,{'20.0' if n < 700 else '0.1'},{n % 360},010626,,"
        )

    log = b"".join(map(second, range(5000)))
    plain = Navigator()
    plain.feed(log, 0)
    thinned = navigator_at_end(log)
    assert (thinned.placed(Msd(vin=VIN), 0), thinned.utc(0)) == (plain.placed(Msd(vin=VIN), 0), plain.utc(0))
    assert plain.fix.heading_deg == 699 % 360
    assert thinned.sentences < 4000
