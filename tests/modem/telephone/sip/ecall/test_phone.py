"""Call-backs."""

import pytest

from modem import EcallError
from tests.modem.telephone.sip.far_end import NG, ack, header, mixed, sdp
from tests.modem.telephone.sip.services import Car, Centre


def test_a_call_back_goes_to_the_callers_contact_also_after_a_restart(tmp_path):
    earlier = Centre(tmp_path)
    earlier.far.call(NG)
    earlier.far.ask("BYE")
    centre = Centre(tmp_path)
    centre.order("call-back")
    (invite,) = centre.far.run()
    assert invite.startswith(b"INVITE sip:car@127.0.0.1:5061 ")
    centre.far.respond(invite, 200, sdp())
    assert centre.far.statuses() == ["ACK"]
    assert centre.service.lines[0].voice
    assert (centre.calls()[1].source, centre.calls()[1].caller) == ("call-back", "+447700900123")


@pytest.mark.parametrize(
    ("sender", "contact"), [("<sip:%31%312@x>", "sip:car@127.0.0.1:5061"), ("<sip:car@x>", "sip:sos@127.0.0.1:5061")]
)
def test_a_caller_cannot_make_the_call_back_an_emergency_call(centre, far, sender, contact):
    far.sender = sender
    far.call(NG, f"Contact: <{contact}>")
    far.ask("BYE")
    with pytest.raises(EcallError, match="emergency"):
        centre.order("call-back")
    assert far.run() == []
    assert not centre.service.lines


def test_a_call_back_is_answered_only_within_t9(car):
    assert car.far.call().startswith(b"SIP/2.0 480")
    invite = car.invite()
    car.far.respond(invite, 486, mixed(ack(invite)))
    car.far.run()
    assert car.far.another("back").call().startswith(b"SIP/2.0 200")
    assert car.far.another("more").call().startswith(b"SIP/2.0 486")


def test_only_a_call_back_has_its_priority(centre, far, tmp_path):
    far.call(NG)
    far.ask("BYE")
    centre.order("call-back")
    assert header(far.run()[0], "Priority") == "psap-callback"
    assert header(Car(tmp_path / "ivs").invite(), "Priority") is None
