"""What may be dialled, and the emergency guard."""

import pytest

from harness.rig.module import PSAP_NUMBER
from modem import EcallError
from modem.telephone.numbers import dialable, is_emergency
from modem.telephone.sip.ecall import ng


@pytest.mark.parametrize("number", ["112", "9 1 1", "999", "000", "08", "+49112", "0112", "089 112", "1120", "10111"])
def test_emergency_numbers_and_their_kin(number):
    assert is_emergency(number)
    assert not is_emergency(PSAP_NUMBER)
    assert not is_emergency("2001")


@pytest.mark.parametrize(
    "number", ["123;+CFUN=0", "123\rATH", "*31#4567", "4567p1", "\u0661\u0661\u0662", "4567\n", ""]
)
def test_a_number_cannot_carry_anything_else(number):
    with pytest.raises(EcallError):
        dialable(number)


@pytest.mark.parametrize(
    "uri",
    [
        *("urn:service:sos", "URN:Service:SOS.ecall.manual", "urn:service:%73os.police", "tel:112", "tel:1-1-2;ext=4"),
        *("tel:+49112", "sip:112@h", "sips:911@h", "sip:%31%31%32@h", "sip:%2531%2531%2532@h", "sip:(1)1.2@h"),
        *("sip:112;phone-context=+49@h;user=phone", "sip:112:secret@h", "sip:sos@h", "sip:S%4fS.ecall@h", "sip:112"),
        *("sip:*31%23112@h", "sip:112p1@h", "sip:urn%3Aservice%3Asos@h", "sip:%EF%BC%91%EF%BC%91%EF%BC%92@h"),
        *(" <sip:112@h>", "sip:%20112@h", "sip:112%40h@h", "sip:0112@h", "sip:1%0012@h"),
    ],
)
def test_the_guard_knows_emergency_uris(uri):
    assert is_emergency(uri)


@pytest.mark.parametrize(
    "uri", [ng.TEST_URN, "sip:psap@127.0.0.112", "sip:127.0.0.112", "sip:[::1]", "tel:+447700900456", "sip:sosa@h"]
)
def test_the_guard_lets_other_uris_pass(uri):
    assert not is_emergency(uri)
