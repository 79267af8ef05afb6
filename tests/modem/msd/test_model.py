"""An Msd takes and gives degrees."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem import Msd, MsdError, decode_msd, encode_msd

VIN = "ECALLEXAMPLE02020"


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 358.9))
def test_degrees_survive_the_wire(latitude, longitude, heading):
    msd = decode_msd(encode_msd(Msd(vin=VIN, latitude_deg=latitude, longitude_deg=longitude, heading_deg=heading)))
    assert (msd.latitude_deg, msd.longitude_deg) == pytest.approx((latitude, longitude), abs=2e-7)
    assert msd.heading_deg == pytest.approx(heading, abs=1)


def test_an_unknown_position_is_none():
    assert Msd(vin=VIN).latitude_deg is None


def test_replace_works_in_either_unit():
    msd = Msd(vin=VIN, latitude_deg=52, longitude_deg=5)
    assert replace(msd, latitude_mas=3_600_000).position_deg == (1, 5)
    assert replace(msd, latitude_deg=2).position_deg == (2, 5)


@pytest.mark.parametrize("degrees", [91, float("nan")])
def test_a_latitude_out_of_range_is_refused(degrees):
    with pytest.raises(MsdError, match="latitude_deg"):
        Msd(vin=VIN, latitude_deg=degrees)
