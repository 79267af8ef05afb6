"""MSD objects as people write them."""

from tests.support import FIXTURES

AWKWARD = FIXTURES / "awkward"


def test_a_key_in_two_spellings_must_agree(ecall, tmp_path):
    (tmp_path / "msd.json").write_text('{"vin": "ECALLEXAMPLE02020", "occupants": 2, "Occupants": 3}')
    assert ecall("msd", "encode", tmp_path / "msd.json").refused("occupants is given twice")


def test_each_unknown_key_of_an_msd_is_named(ecall):
    outcome = ecall("msd", "encode", AWKWARD / "msd-keys.json")
    meant = (
        "latitude_deg",
        "longitude_deg",
        "timestamp",
        "occupants",
        "propulsion",
        "test_call",
        "position_trusted",
        "vehicle_type",
    )
    assert outcome.status == 2
    assert all(f"did you mean {key}?" in outcome.err for key in meant)
