"""What a trial notes of each call's surroundings, and when it places its calls."""

import itertools
import time

import pytest

from harness.rig.gnss import METRES_PER_DEGREE, place_at
from harness.rig.virtual import START_UTC
from harness.trials import driven
from harness.trials.plan import Plan, Step
from harness.trials.progress import Tally
from harness.trials.schedule import Schedule
from modem import EcallError
from tests.harness.trials.support import in_the_field, plan_file, rows


def route_file(folder, north_m=0.0):
    lines = ["time,lat,lon"]
    for second in range(int(START_UTC), int(START_UTC) + 200):
        latitude, longitude, _ = place_at(second)
        clock = time.strftime("%H:%M:%S", time.gmtime(second))
        lines.append(f"{clock},{latitude + north_m / METRES_PER_DEGREE:.8f},{longitude:.8f}")
    (folder / "route.csv").write_text("\n".join(lines))
    return folder / "route.csv"


def test_failures_are_broken_down_by_the_network(tmp_path):
    def watch(bench, happening):
        module = bench.network.vehicle
        if happening.matches("ivs ended") and bench.count("ivs ended") == 2:
            module.operator = "=Abroad <b>"
            module.area_and_cell = ("0010", "BEEF")
            bench.perform("mute-downlink", 999)

    report, _ = in_the_field(tmp_path, "repetitions = 3", watch=watch)
    first, _, last = rows(tmp_path / "out")
    assert (first["operator"], first["technology"], first["cell"], first["hdop"]) == (
        "Rig Mobile",
        "GSM",
        "C3/A13F",
        "0.9",
    )
    assert 0.3 < float(first["setup_s"]) < 1.5
    assert (first["position_error_m"], last["operator"]) == ("", "'=Abroad <b>")
    cells = [(group["value"], group["failed"], group["calls"]) for group in report["breakdown"]["cell"]]
    assert cells == [("10/BEEF", 1, 1), ("C3/A13F", 0, 2)]
    assert "=Abroad &lt;b&gt;" in (tmp_path / "out/report.html").read_text()


def test_errors_against_a_route_and_against_a_point(ecall, tmp_path):
    route_file(tmp_path, north_m=30)
    latitude, longitude, heading = place_at(START_UTC)
    point = f"latitude_deg = {latitude}\nlongitude_deg = {longitude}\nheading_deg = {(heading + 180) % 360}"
    in_the_field(tmp_path, f'route = "route.csv"\n[[case]]\nname = "point"\n{point}\n[[case]]\nname = "road"')
    at_point, on_road = rows(tmp_path / "out")
    assert 40 < float(at_point["position_error_m"]) < 140  # it has driven on at 20 m/s
    assert float(at_point["heading_error_deg"]) == pytest.approx(180, abs=4)
    assert float(on_road["position_error_m"]) == pytest.approx(30, abs=0.2)
    assert float(on_road["heading_error_deg"]) <= 1.1

    ecall("trial", "report", tmp_path / "out", "--psap", tmp_path / "psap", "--route", route_file(tmp_path))
    assert float(rows(tmp_path / "out")[1]["position_error_m"]) < 0.2


def test_an_old_fix_is_held_against_where_the_vehicle_has_got_to(tmp_path):
    def lose_the_receiver(bench):
        bench.gnss.plugged_in = False
        bench.pause(20)

    route_file(tmp_path)
    in_the_field(tmp_path, 'route = "route.csv"', prepare=lose_the_receiver)
    (row,) = rows(tmp_path / "out")
    assert float(row["position_error_m"]) > 400
    assert (row["hdop"], row["vehicle_faults"]) == ("", "GNSS")


@pytest.mark.parametrize(
    ("schedule", "gap_s", "within_s"),
    [("every_s = 30", 30, 0.3), ("every_km = 0.5", 25, 2.1), ("every_km = 9\nevery_s = 20", 20, 0.3)],
)
def test_calls_by_the_clock_and_by_the_kilometre(tmp_path, schedule, gap_s, within_s):
    _, entries = in_the_field(tmp_path, f"repetitions = 3\npause_s = 0\n{schedule}")
    gaps = [later["triggered_at"] - earlier["triggered_at"] for earlier, later in itertools.pairwise(entries)]
    assert gaps == pytest.approx([gap_s] * 2, abs=within_s)


def test_a_wandering_receiver_drives_no_distance_and_a_missed_slot_is_not_made_up():
    schedule = Schedule(Plan(every_km=0.1, every_s=600), last_call_at=0)
    for number in range(99):
        schedule.follow({"trusted": True, "latitude_deg": number % 2 / 3000, "longitude_deg": 0, "speed_kmh": 0.4})
    assert schedule.awaited(100) == "next call in 500 s or 0.10 km"
    schedule.follow(None)
    assert "no fix" in schedule.awaited(100)
    schedule.start_call(1900)
    assert schedule.awaited(1901).startswith("next call in 499 s")


def test_a_service_that_would_ignore_the_new_steps_is_refused(tmp_path):
    plan = Plan(step=(Step("resend"),))
    with pytest.raises(EcallError, match="upgrade"):
        next(driven.run(plan, plan.calls(), tmp_path, driven.Vehicle(lambda command: {"emergency": False})))


def test_the_tally_names_the_last_failure():
    tally = Tally(9, sees_both_ends=False)
    for number, cause in enumerate([None, "call dropped", None, None], 1):
        tally.add({"number": number, "case": "town", "failure_seen": cause})
    assert str(tally) == (
        "4 of 9 calls; 3 succeeded (75.0 %) as the vehicle sees it; last failure: call dropped, in call 2 (town)"
    )


GPX = '<gpx>\n<trk><trkpt lat="1" lon="2"><time>2026-01-01T10:00:09Z</time></trkpt>\n{}</trk></gpx>'


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("route.csv", "time,lat,lon\n10:00:00,1,2\n10:00:01,91,2\n", "line 3: the point 91"),
        ("route.csv", "time,lat,lon\n10:00:05,1,2\n\n10:00:01,1,2\n", "line 4: a route's times must rise"),
        ("route.csv", "time,lat,lon\nnoon,1,2\n", "line 2: the time 'noon'"),
        ("route.gpx", GPX.format('<trkpt lat="x" lon="2"><time>10:00:10</time></trkpt>'), "line 3"),
        ("route.gpx", "\n" + GPX.format("<trkpt>"), "line 4"),
    ],
)
def test_a_bad_route_is_named_with_its_line_before_any_call(ecall, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    assert ecall("trial", "run", plan_file(tmp_path, f'route = "{name}"'), "--out", tmp_path / "out").refused(cause)
    assert not (tmp_path / "out").exists()
