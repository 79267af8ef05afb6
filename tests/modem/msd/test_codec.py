import contextlib
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem import Msd, MsdError, decode_msd, encode_msd
from modem.msd.additional import decode_additional, encode_additional
from modem.msd.model import PROPULSIONS, VEHICLE_TYPES, VIN_ALPHABET
from modem.msd.objects import describe_payload, msd_from_object, msd_to_object, parse_hex
from tests.support import EXAMPLE, shared

delta = st.tuples(st.integers(-512, 511), st.integers(-512, 511))
json_value = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def msds(draw):
    version = draw(st.sampled_from([1, 2, 3]))
    fuels = draw(st.sets(st.sampled_from(PROPULSIONS[: 6 + (version > 1)])))
    data = draw(st.none() | st.binary(max_size=85))
    return Msd(
        version=version,
        vin=draw(st.text(VIN_ALPHABET, min_size=17, max_size=17)),
        message_id=draw(st.integers(0, 255)),
        automatic=draw(st.booleans()),
        test_call=draw(st.booleans()),
        vehicle_type=draw(st.sampled_from(list(VEHICLE_TYPES)[: 23 if version == 3 else 13])),
        propulsion=tuple(fuel for fuel in PROPULSIONS if fuel in fuels),
        timestamp=draw(st.integers(0, 2**32 - 1)),
        latitude_mas=draw(st.integers(-324_000_000, 324_000_000) | st.just(2**31 - 1)),
        longitude_mas=draw(st.integers(-648_000_000, 648_000_000)),
        direction=draw(st.integers(0, 179) | st.just(255)),
        n1=draw(delta if version == 3 else st.none() | delta),
        n2=draw(delta if version == 3 else st.none() | delta),
        occupants=draw(st.none() | st.integers(0, 255)),
        oid=None if data is None else draw(st.sampled_from(["1.2.125", "99999.0"])),
        additional_data=data,
    )


@given(msds())
def test_round_trip_through_bytes_and_json(msd):
    assert decode_msd(encode_msd(msd).ljust(140, b"\xff")) == msd
    assert msd_from_object(json.loads(json.dumps(msd_to_object(msd)))) == msd


@given(st.integers(0, 40), st.binary(max_size=100), st.sampled_from([b"\1", b"\2", b"\3"]))
def test_any_bytes_are_described_and_kept(keep, tail, version):
    payload = (version + EXAMPLE[1:keep] + tail)[:140]
    described = describe_payload(payload)
    assert bytes.fromhex(described["hex"]) == payload
    assert (described["msd"] is None) == bool(described["msd_error"])


@given(st.sampled_from(list(msd_to_object(decode_msd(EXAMPLE)))), json_value, st.text(max_size=30))
def test_parsers_raise_only_their_own_error(key, value, text):
    with contextlib.suppress(MsdError):
        assert encode_msd(msd_from_object(msd_to_object(decode_msd(EXAMPLE)) | {key: value}))[0] in (1, 2, 3)
    with contextlib.suppress(MsdError):
        assert 1 <= len(parse_hex(text)) <= 140


@pytest.mark.parametrize(
    "text", ["03240a", "03 24 0A", "0x03, 0x24,0x0a", "0X03240A\r\n", "{0x3,0x24,0xa}", "03:24:0a"]
)
def test_hex_as_people_paste_it(text):
    assert parse_hex(text) == b"\x03\x24\x0a"


def test_outside_vectors(ecall, tmp_path):
    for vector in json.loads(shared("outside/msd-vectors.json").read_text()):
        ours = ecall("msd", "decode", vector["hex"], "--json").json
        assert {key: ours[key] for key in vector if key in ours and key != "hex"} == {
            key: value for key, value in vector.items() if key in ours and key != "hex"
        }
        (tmp_path / "msd.json").write_text(json.dumps(vector))
        again = ecall("msd", "encode", tmp_path / "msd.json").out.strip()
        assert decode_msd(bytes.fromhex(again)) == decode_msd(bytes.fromhex(vector["hex"]))
        assert not vector["reencodes_identically"] or vector["hex"].startswith(again)


def test_outside_invalid_messages(ecall):
    first, second, third = (case["hex"] for case in json.loads(shared("outside/msd-invalid.json").read_text()))
    for digits, vin in ((first, "ECALLEXAMPLE02013"), (second, "ASDAJNPR1VABCDEFG")):
        msd = ecall("msd", "decode", digits, "--json").json
        assert msd["vin"] == vin
        assert msd["latitude_deg"] is not None
        assert "additional data is broken" in msd["warnings"][0]
    assert ecall("msd", "decode", third).refused("VIN character")


def test_additional_data():
    ncap = {"format": "euro-ncap", "impact": "front", "delta_v": {"range_limit": 125, "x": -45, "y": 10}}
    assert decode_additional("8.1", bytes.fromhex("0832D28480")) == ncap
    assert encode_additional("8.1", ncap).hex() == "0832d28480"
    era = {"format": "era-glonass", "crash_severity": 2047, "crash": {"rollover": True}, "coordinate_system": "pz90"}
    assert encode_additional("1.4.2", era) == int("01011" + "1" * 11 + "0000100011000000", 2).to_bytes(4)
    assert decode_additional("1.4.2", encode_additional("1.4.2", era)) == era


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"vin": "I" * 17}, "vin"), ({"n1": (600, 0)}, "n1"), ({"direction": 200}, "direction"), ({"version": 4}, "4")],
)
def test_a_value_that_does_not_fit_is_named(change, cause):
    with pytest.raises(MsdError, match=cause):
        encode_msd(replace(decode_msd(EXAMPLE), **change))
