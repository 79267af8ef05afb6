import contextlib
import json

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.studies.borsodi import TABLE_4_1
from harness.studies.location import one_fix
from harness.studies.radio import streets
from modem import EcallError
from psap.locate._descent import descend
from psap.locate.files import Frame, read_buildings
from psap.locate.single import walls_around
from psap.locate.solver import closed_form
from psap.store.database import Store
from tests.support import EXAMPLE, call_record

STATIONS = np.array([[0, 0], [3000, 200], [2500, 2800], [-400, 2500], [1200, -1500], [-1500, 900]], float)


CALLER = np.array([900.0, 1100.0])


NS_PER_M = 1 / 0.299792458


def toa_rows(stations=STATIONS, caller=CALLER, sent_ns=12345.678, late_ns=0):
    times = np.hypot(*(stations - caller).T) * NS_PER_M + sent_ns + late_ns
    rows = ([f"S{n}", x, y, round(time, 3)] for n, ((x, y), time) in enumerate(zip(stations, times, strict=True)))
    return [["station", "x_m", "y_m", "toa_ns"], *rows]


@pytest.fixture
def locate(ecall, tmp_path):
    def run(rows, *flags, delimiter=",", spoil=lambda text: text, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(
            spoil("\n".join(delimiter.join(map(str, row)) for row in rows)).encode(encoding)
        )
        return ecall("locate", tmp_path / "in.csv", "--json", *flags)

    return run


def position(outcome):
    return pytest.approx([outcome.json["x_m"], outcome.json["y_m"]], abs=0.05)


@pytest.mark.parametrize("count", [3, 4, 6])
def test_exact_times(locate, count):
    assert position(locate(toa_rows(STATIONS[:count]))) == list(CALLER)


def test_borsodis_hdop_with_utm_coordinates_and_times_since_1970(locate):
    rows = toa_rows(TABLE_4_1, TABLE_4_1.mean(axis=0), sent_ns=0)
    outcome = locate([rows[0], *([*row[:3], f"1780000000{row[3]:013.3f}"] for row in rows[1:])])
    assert position(outcome) == list(TABLE_4_1.mean(axis=0))
    assert (round(outcome.json["hdop"], 2), outcome.json["method"]) == (1.24, "closed form")


@given(st.floats(-9000, 9000), st.floats(-9000, 9000), st.integers(3, 6))
def test_one_root_of_the_closed_form_is_the_caller(x, y, count):
    roots = closed_form(STATIONS[:count], np.hypot(*(STATIONS[:count] - (x, y)).T) + 777)
    assert np.hypot(*(roots - (x, y)).T).min() < 1


def test_the_bound_the_ellipse_and_a_late_station():
    errors, bounds, inside, _ = np.array([one_fix(2, ((6, 50, 0), trial)) for trial in range(1200)]).T
    assert np.sqrt(np.mean(errors**2) / bounds.mean()) == pytest.approx(1, abs=0.1)
    assert 0.93 <= inside.mean() <= 0.97
    errors, _, _, right = np.array([one_fix(2, ((6, 50, 2000), trial)) for trial in range(200)]).T
    assert np.median(errors) < 40
    assert right.mean() > 0.98


def test_only_late_stations_are_rejected(locate):
    late, early = (locate(toa_rows(late_ns=sign * 2000 * (np.arange(6) == 2))) for sign in (1, -1))
    assert late.json["rejected"] == ["S2"]
    assert position(late) == list(CALLER)
    assert not early.json["rejected"]
    assert "widened" in early.json["warnings"][0]
    eight = np.vstack([STATIONS, [[3500, 1500], [1000, 3600]]])
    assert locate(toa_rows(eight, late_ns=np.array([0, 900, 0, 0, 3000, 0, 0, 0]))).json["rejected"] == ["S1", "S4"]


@pytest.mark.parametrize(
    ("stations", "caller", "word"),
    [
        (np.outer([0, 1, 2, 3.5], [1000, 500]), CALLER, "collinear"),
        (np.outer([0, 1, 2], [1000, 0]), np.array([5000, 0]), "collinear"),
        (STATIONS[:3], np.array([-2000, -1000]), "ambiguous"),
    ],
)
def test_doubtful_geometry_is_reported_and_not_guessed(locate, stations, caller, word):
    outcome = locate(toa_rows(stations, caller))
    assert (outcome.status, outcome.json["x_m"]) == (1, None)
    assert word in outcome.err


def test_a_station_named_with_a_hash_is_no_remark(locate):
    assert position(locate(toa_rows(STATIONS[:3]), spoil=lambda text: text.replace("S", "#") + "\n# end")) == list(
        CALLER
    )


def test_ranges_and_bearings(locate):
    offsets = CALLER - STATIONS[:3]
    columns = {"range_m": np.hypot(*offsets.T), "aoa_deg": np.degrees(np.arctan2(*offsets.T)) % 360}
    for names, count in ((["range_m"], 3), (["aoa_deg"], 2), (["range_m", "aoa_deg"], 1)):
        rows = np.column_stack([STATIONS[:3], *(columns[name] for name in names)])[:count]
        assert position(locate([["x_m", "y_m", *names], *rows])) == list(CALLER)


@pytest.mark.parametrize("longitude", [5.2387, 179.999])
def test_wgs84_with_geojson_a_plot_and_a_stored_call(locate, tmp_path, longitude):
    places = [pyproj.Geod(ellps="WGS84").fwd(longitude, 52.22123, 70 * n, 2000 + 900 * n)[:2] for n in range(5)]
    rows = [
        ["Station", "Latitude", "Longitude", "TOA (ns)"],
        *([n, y, x, (2000 + 900 * n) * NS_PER_M] for n, (x, y) in enumerate(places)),
    ]
    store = Store(tmp_path / "data")
    store.save([call_record("one", EXAMPLE)])
    files = (
        "--geojson",
        tmp_path / "out.json",
        "--plot",
        tmp_path / "out.png",
        "--call",
        "one",
        "--data",
        store.folder,
    )
    result = locate(rows, *files).json
    assert (result["lat"], result["lon"]) == pytest.approx((52.22123, longitude), abs=1e-6)
    assert result["disagrees"] is (longitude > 6)
    assert store.call("one").estimate["lat"] == result["lat"]
    point, ellipse, *stations = json.loads((tmp_path / "out.json").read_text())["features"]
    ring = ellipse["geometry"]["coordinates"][0]
    assert point["geometry"]["coordinates"] == [result["lon"], result["lat"]]
    assert ring[0] == ring[-1]
    assert len(stations) == 5


@pytest.mark.parametrize(
    "saved",
    [
        {
            "delimiter": ";",
            "spoil": lambda text: "Survey, 3 May;;\r\n" + text.replace(".", ",") + "\r\n;;;\r\nTotal;1;2;3",
        },
        {"delimiter": "\t", "encoding": "utf-16", "spoil": str.upper},
        {"delimiter": '","', "encoding": "utf-8-sig", "spoil": lambda text: '"' + text.replace("\n", '"\n"') + '"'},
        {
            "delimiter": " ; ",
            "spoil": lambda text: "sep=;\n" + text.replace("-", "\u2212").replace("3000.0", "3,000.0"),
        },
    ],
)
def test_csv_as_spreadsheets_save_it(locate, saved):
    assert position(locate(toa_rows(), **saved)) == list(CALLER)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace("200.0", "two"), "line 3: y_m is 'two'"),
        (lambda text: text.replace("200.0", ""), "line 3: each station needs"),
        (lambda text: text.replace("toa_ns", "toa_us"), "toa_ns"),
        (lambda text: text.replace(".", ","), "line 2: more cells"),
        (lambda text: "\n".join(text.split("\n")[:3]), "three times of arrival"),
        (lambda text: "x_m;y_m;toa_ns\n1.500;2;3", "two ways"),
    ],
)
def test_bad_csv(locate, spoil, cause):
    assert locate(toa_rows(), spoil=spoil).refused(cause)


def test_one_station_in_and_out_of_sight(locate, tmp_path):
    polygons = [{"geometry": {"type": "Polygon", "coordinates": [ring.tolist()]}} for ring in streets.buildings()]
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": polygons}))
    station, callers = np.array([110.0, 110.0]), np.array([[105, 30], [165, 127.5]])
    traced = streets.traced_paths(station, callers, walls_around(station, streets.buildings()))
    results = []
    for paths in traced:
        rows = [
            ["station", "x_m", "y_m", "delay_ns", "aoa_deg"],
            *(["A", *station, m * NS_PER_M, np.degrees(rad)] for m, rad in paths[:6]),
        ]
        results.append(locate(rows, "--buildings", tmp_path / "map.json").json)
    errors = [np.hypot(result["x_m"] - x, result["y_m"] - y) for result, (x, y) in zip(results, callers, strict=True)]
    assert [result["method"] for result in results] == ["line of sight", "scatterers"]
    assert errors[0] < 0.1
    assert errors[1] < results[1]["ellipse"]["semi_major_m"]


def test_each_path_is_measured_from_its_own_wall(locate, tmp_path):
    """Three single reflections, off walls at different distances, give the caller exactly."""
    points, caller = np.array([[0, 30], [50, 0], [0, -70.0]]), np.array([35, 38])
    squares = [(point * (1 + 2 / np.hypot(*point)) + [[-2, -2], [2, -2], [2, 2], [-2, 2]]).tolist() for point in points]
    (tmp_path / "map.json").write_text(
        json.dumps({"type": "MultiPolygon", "coordinates": [[ring] for ring in squares]})
    )
    paths = ([0, 0, np.hypot(*point) + np.hypot(*(caller - point)), np.degrees(np.arctan2(*point))] for point in points)
    assert position(
        locate([["x_m", "y_m", "range_m", "aoa_deg"], *paths], "--buildings", tmp_path / "map.json")
    ) == list(caller)


@given(arrays(float, st.tuples(st.integers(0, 5), st.sampled_from([6, 6, 5]))), arrays(float, (2, 2)))
def test_the_kernel_ends_on_any_numbers(rows, starts):
    with pytest.raises(ValueError) if rows.shape[1] != 6 else contextlib.nullcontext():
        assert descend(rows, starts).shape == (2, 3)


@given(
    st.lists(st.lists(st.sampled_from(["", "0", "1", "-5", "1e8", "2000", "33.3"]), min_size=5, max_size=5), max_size=7)
)
def test_any_numbers_give_a_position_or_a_reason(locate, rows):
    outcome = locate([["x_m", "y_m", "toa_ns", "range_m", "aoa_deg"], *rows])
    assert outcome.err if outcome.status else np.isfinite(outcome.json["x_m"])


@given(st.recursive(st.floats() | st.text(max_size=2) | st.none(), lambda inner: st.lists(inner, max_size=4)))
def test_any_geojson_gives_outlines_or_our_error(tmp_path_factory, coordinates):
    path = tmp_path_factory.mktemp("map") / "map.json"
    path.write_text(json.dumps({"features": [{"type": "Polygon", "coordinates": coordinates}, coordinates]}))
    with contextlib.suppress(EcallError):
        assert all(np.isfinite(outline).all() for outline in read_buildings(path, Frame()))


def test_locate_refuses_times_that_are_not_of_one_burst(ecall, tmp_path):
    rows = ["a,0,0,120000", "b,2000,0,116700", "c,0,2000,116700", "d,2000,2000,120000", "e,900,3000,0"]
    (tmp_path / "a.csv").write_text("\n".join(["station,x_m,y_m,toa_ns", *rows]))
    outcome = ecall("locate", tmp_path / "a.csv")
    assert outcome.status == 1
    assert "not of one burst" in outcome.err or "no place fits" in outcome.err
