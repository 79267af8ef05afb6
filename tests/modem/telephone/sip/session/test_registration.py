"""Registration."""

import hashlib

import pytest

from tests.modem.telephone.sip.far_end import header
from tests.modem.telephone.sip.services import Car, Centre


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


def test_registration_answers_a_challenge_renews_itself_and_complains(tmp_path):
    car = Car(tmp_path, registrar="127.0.0.1:5061", password="s\u00e9cret")
    far = car.far
    far.respond(far.run()[0], 423, b"", "Min-Expires: 900")
    far.respond(far.run()[0], 401, b"", 'WWW-Authenticate: Digest realm="a,b",nonce="n"')
    (request,) = far.run()
    proof = md5(":".join([md5("ivs:a,b:s\u00e9cret"), "n", md5("REGISTER:sip:127.0.0.1:5061")]))
    assert f'response="{proof}"' in header(request, "Authorization")
    assert header(request, "Expires") == "900"
    far.respond(request, 200, b"", "Contact: <sip:other@x>;expires=999, <sip:ivs@127.0.0.1:5060>;expires=10")
    assert far.run(4.9) == []
    assert car.service.status()["registered"]
    for _ in range(3):
        far.respond(far.run(0.2)[0], 401, b"", 'WWW-Authenticate: Digest realm="a",nonce="n"')
    assert far.run(10) == []
    assert "sip.password" in car.service.status()["problems"][0]
    assert "cret" not in repr(car.log) + repr(car.service._config)


@pytest.mark.parametrize(
    "grant",
    [
        ["Contact: <sip:psap@192.0.2.1:40000>;expires=4"],
        ["Contact: <sip:other@192.0.2.9>;expires=900, <sip:a1b2@192.0.2.1>;expires=4"],
        ["Contact: <sip:psap@192.0.2.1:40000>", "Expires: 4"],
        ["Contact: <sip:psap@192.0.2.1:40000>;expires=4", "Expires: 600"],
    ],
)
def test_a_short_grant_under_a_rewritten_contact_is_refreshed_and_a_lapse_is_an_alarm(tmp_path, grant):
    centre = Centre(tmp_path, registrar="127.0.0.1:5061")
    far = centre.far
    far.respond(far.run()[0], 200, b"", *grant)
    assert far.statuses(2.2) == ["REGISTER"]
    assert centre.service.alarms() == []
    far.run(2)
    assert "lapsed" in centre.service.alarms()[0]
    assert not centre.agent.registered
    far.respond(far.run(2)[0], 200, b"", "Expires: 600")
    far.run(40)
    assert centre.service.alarms() == []


def test_a_grant_of_no_time_is_no_registration(tmp_path):
    centre = Centre(tmp_path, registrar="127.0.0.1:5061")
    centre.far.respond(centre.far.run()[0], 200, b"", "Contact: <sip:psap@127.0.0.1:5060>;expires=0")
    centre.far.run()
    assert "grants us no time" in centre.service.alarms()[0]
