"""`ecall toa` on IQ files as other tools save them."""

import json
import zipfile

import pytest

from tests.support import FIXTURES, shared

AWKWARD = FIXTURES / "awkward"


@pytest.mark.parametrize(
    ("name", "toa_ns"),
    [
        ("tsc0.cf32", 3e5),
        ("tsc0_8k.cf32", 3e5),
        ("gap.sigmf-meta", 503e5),
        ("both.sigmf-meta", 3e5),
        ("arc.sigmf.gz", 3e5),
    ],
)
def test_times_of_arrival(ecall, name, toa_ns):
    assert ecall("toa", AWKWARD / name, "--rate", "500k", "--code", 0, "--json").json["toa_ns"] == pytest.approx(
        toa_ns, abs=30
    )
    assert ecall("toa", AWKWARD / name, "--rate", "500k", "--code", 5).status == 1


def test_off_air_gsm(ecall):
    path = shared("outside/gsm/gsmsp-941MHz-500k.cf32")
    row = ecall("toa", path, "--rate", "500k", "--code", 0, "--json").json
    assert (row["toa_ns"] % 576_923, row["carrier_hz"]) == (pytest.approx(488e3, abs=1e3), pytest.approx(8360, abs=500))
    assert [ecall("toa", path, "--rate", "500k", "--code", code).status for code in range(1, 8)] == 7 * [1]


def test_an_archive_of_two_recordings_with_headers_and_lost_samples(ecall, tmp_path):
    burst, core = (AWKWARD / "tsc0.cf32").read_bytes(), {"core:datatype": "cf32_le", "core:sample_rate": 5e5}
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 10, "core:header_bytes": 3, "core:global_index": 500},
    ]
    with zipfile.ZipFile(tmp_path / "two.sigmf.zip", "w") as archive:
        archive.writestr("d/a.sigmf-meta", json.dumps({"global": core})), archive.writestr("d/a.sigmf-data", burst)
        archive.writestr("d/b.sigmf-meta", json.dumps({"global": core, "captures": captures}))
        archive.writestr("d/b.sigmf-data", bytes(5 + 80 + 3) + burst)
    rows = ecall("toa", tmp_path / "two.sigmf.zip", "--code", 0, "--json").lines
    assert {row["station"]: round(row["toa_ns"], -2) for row in rows} == {"a": 3e5, "b": 13e5}
    assert ecall("tetra", tmp_path / "two.sigmf.zip").refused("holds the recordings a, b")
