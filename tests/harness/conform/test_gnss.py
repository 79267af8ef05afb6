"""`ecall conform gnss` on logs with planted faults, and on those of real receivers."""

import functools
import json
import operator

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.conform.gnss.judge import GNSS_CHECKS, gnss_verdicts
from harness.conform.gnss.log import Log
from harness.conform.gnss.measure import MOST_PLOTTED, Measurements
from harness.conform.gnss.truth import Point
from harness.conform.settings import Limits
from tests.support import shared

AT = "52.2,5.2"
EARTH = pyproj.Geod(ellps="WGS84")
BEFORE_MIDNIGHT_S = 86400 - 100


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n"


def clock(second, separator=""):
    second = (BEFORE_MIDNIGHT_S + second) % 86400
    return separator.join(f"{part:02}" for part in (second // 3600, second // 60 % 60, second % 60))


def place(second, speed=0.0, north_m=0.0, east_m=0.0):
    longitude, latitude, _ = EARTH.fwd(5.2, 52.2, 90, speed * second + east_m)
    longitude, latitude, _ = EARTH.fwd(longitude, latitude, 0, north_m)
    return latitude, longitude


def log_text(seconds=300, cold_s=30, outage=range(100, 170), step=1, bias_m=3, noise_m=2, speed=0.0, without="none"):
    """Until its first fix it does not know the time."""
    rng = np.random.default_rng(1)
    lines = []
    for second in range(0, seconds, step):
        when = clock(second) if second >= cold_s else ""
        if second < cold_s or second in outage:
            lines += [f"GNRMC,{when},V,,,,,,,,,,N", f"GNGGA,{when},,,,,0,00,99.99,,,,,,"]
            continue
        latitude, longitude = place(
            second, speed, bias_m + noise_m * rng.choice([-1, 1]), noise_m * rng.choice([-1, 1])
        )
        where = f"{int(latitude):02}{latitude % 1 * 60:08.5f},N,{int(longitude):03}{longitude % 1 * 60:08.5f},E"
        lines += [
            f"GNRMC,{when},A,{where},0.0,,310326,,,A",
            "GNVTG,,T,,M,0.0,N,0.0,K,A",
            f"GNGGA,{when},{where},1,08,1.0,10.0,M,46.0,M,,",
            "GNGSA,A,3,01,02,03,04,,,,,,,,,2.2,1.0,1.9,1",
            "GPGSV,1,1,02,01,40,083,46,36,30,150,38",
            "GAGSV,1,1,01,07,40,083,44",
        ]
    return "".join(sentence(line) for line in lines if without not in line)


@pytest.fixture
def judge(ecall, tmp_path):
    def judge(text, *options):
        (tmp_path / "a.nmea").write_bytes(text if isinstance(text, bytes) else text.encode())
        outcome = ecall("conform", "gnss", tmp_path / "a.nmea", *(options or ["--at", AT]), "--json")
        return outcome.status, {line["check"].removeprefix("gnss."): line for line in outcome.lines}

    return judge


def test_a_sound_receiver_passes_and_its_errors_are_plotted(judge, tmp_path):
    status, found = judge(log_text(), "--at", AT, "--out", tmp_path / "out")
    assert (status, {line["verdict"] for line in found.values()}) == (0, {"pass"})
    assert found["accuracy"]["error_m"] == pytest.approx(3 + 2 * 8**0.5, abs=0.3)
    assert found["first-fix"]["measured"] == "the first fix came after 30 s"
    assert found["reacquisition"]["measured"].startswith("10 s")
    assert (tmp_path / "out/report.html").read_text().count("<svg") == 2


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("sentences", {"without": "VTG"}),
        ("systems", {"without": "GAGSV"}),
        ("rate", {"step": 2}),
        ("rate", {"outage": range(100, 120)}),
        ("accuracy", {"bias_m": 12}),
        ("accuracy", {"noise_m": 6}),
        ("first-fix", {"cold_s": 61}),
        ("reacquisition", {"outage": range(100, 181)}),
        ("reacquisition", {"outage": range(200, 300)}),
    ],
)
def test_a_planted_fault_fails_its_check_and_no_other(judge, check, fault):
    status, found = judge(log_text(**fault))
    assert (status, [name for name, line in found.items() if line["verdict"] == "fail"]) == (1, [check])


def test_a_town_has_a_wider_limit(judge):
    assert judge(log_text(bias_m=25), "--at", AT, "--urban")[0] == 0


@pytest.mark.parametrize(("text", "words"), [(log_text(50), "too short"), (log_text(20), "no fix")])
def test_a_log_that_is_short_or_has_no_fix_passes_nothing(judge, text, words):
    status, found = judge(text)
    assert status == 1
    assert words in found["accuracy"]["measured"]
    assert "pass" not in {line["verdict"] for line in found.values()}


def test_logs_as_they_are_really_saved(judge):
    text = log_text()
    clean = judge(text)
    for saved in (text.encode("utf-16"), text.replace("\r\n", ""), text.replace("$", "12:00:01 \xb5b $")):
        assert judge(saved) == clean


@pytest.mark.parametrize("kind", ["nmea", "gpx", "csv"])
def test_a_route_across_midnight(judge, tmp_path, kind):
    points = [(clock(second, ":"), *place(second, 20)) for second in range(0, 305, 5)]
    gpx = "".join(f'<trkpt lat="{lat}" lon="{lon}"><time>2026-03-31T{at}Z</time></trkpt>' for at, lat, lon in points)
    routes = {
        "nmea": log_text(cold_s=0, outage=(), bias_m=0, noise_m=0, speed=20),
        "gpx": f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{gpx}</trkseg></trk></gpx>',
        "csv": "Time;Lat;Lon\n" + "".join(f"{at};{lat};{lon}\n".replace(".", ",") for at, lat, lon in points),
    }
    (tmp_path / f"route.{kind}").write_text(routes[kind])
    _, moving = judge(log_text(speed=20), "--route", tmp_path / f"route.{kind}")
    assert moving["accuracy"]["error_m"] == pytest.approx(judge(log_text())[1]["accuracy"]["error_m"], abs=0.1)


def test_bad_input_is_named(ecall, tmp_path):
    log = tmp_path / "a.nmea"
    log.write_text(log_text())
    (tmp_path / "r.csv").write_text("time,lat,lon\nnoon,52,5\n")
    assert ecall("conform", "gnss", log).refused("--at LAT,LON or --route")
    assert ecall("conform", "gnss", log, "--at", "52,2,5,2").refused("no position")
    assert ecall("conform", "gnss", log, "--route", tmp_path / "r.csv").refused("line 2: the time 'noon'")
    assert ecall("conform", "gnss", tmp_path / "r.csv", "--at", AT).refused("no NMEA sentence")
    assert ecall("conform", "gnss", tmp_path / "none", "--at", AT).refused("cannot read")


def test_a_long_log_is_plotted_by_its_worst_fixes(tmp_path):
    (tmp_path / "a.nmea").write_text(log_text(1400, without="GS"))
    found = Measurements(Log(tmp_path / "a.nmea"), Point((52.2, 5.2)), 60)
    assert MOST_PLOTTED / 2 < len(found.plotted) <= MOST_PLOTTED < found.fixes


FIELD = st.sampled_from(["", "A", "V", "N", "E", "1", "3", "0", "235960", "000001.5", "5212.0", "00512.0", "x", "-1"])


@given(st.lists(st.tuples(st.sampled_from(["RMC", "GGA", "GLL", "GSA", "GSV", "DTM"]), st.lists(FIELD, max_size=20))))
def test_any_sentences_are_judged_and_pass_nothing(tmp_path_factory, sentences):
    path = tmp_path_factory.getbasetemp() / "any.nmea"
    path.write_text("".join(sentence(f"GP{kind},{','.join(fields)}") for kind, fields in sentences))
    found = Measurements(Log(path), Point((52.2, 5.2)), 60)
    assert "pass" not in {each.verdict for each in gnss_verdicts(GNSS_CHECKS, found, Limits(), urban=False)}


def test_real_receivers_logs_end_where_other_readers_say():
    folder = shared("outside/nmea")
    for entry in json.loads((folder / "index.json").read_text())["logs"]:
        known = entry["last_valid_position_any_sentence"]
        positions = [epoch.position for epoch in Log(folder / entry["file"]).epochs() if epoch.position]
        assert positions[-1:] == ([pytest.approx((known["lat"], known["lon"]), abs=1e-6)] if known else [])
