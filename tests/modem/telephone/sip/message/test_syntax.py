"""The grammars inside headers."""

import pytest
from hypothesis import given

from modem.telephone.sip.message.syntax import SipError, parse_name_address, parse_uri, quoted
from tests.modem.telephone.sip.strategies import TEXT


@given(TEXT, TEXT)
def test_quoted_text_stays_inside_its_quotes(name, value):
    address = parse_name_address(f"{quoted(name)} <sip:a@b;c> ;x={quoted(value)};Tag=1")
    assert (address.name, address.uri, address.parameters) == (name, "sip:a@b;c", {"x": value, "tag": "1"})


def test_a_password_in_a_uri_goes_no_further():
    assert str(parse_uri("sip:a:secret@[0::1]:5;lr?Route=x")) == "sip:a@[::1]:5;lr"
    with pytest.raises(SipError, match=r"^(?!.*secret)"):
        parse_uri("sip:a:secret@ b")
