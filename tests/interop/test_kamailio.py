"""Kamailio and rtpengine."""

import pytest

from ivs import remote
from modem import decode_msd
from tests.interop.peers import HERE, TEST_URN, in_a_namespace, ivs, kamailio, psap, running, sipp, until
from tests.support import EXAMPLE, ROOT

pytestmark = in_a_namespace()


ACCOUNT = '[sip]\nlisten = "127.0.0.1:0"\nregistrar = "127.0.0.1;transport={}"\npassword = "{}"\nregister_s = 4\n'


@pytest.mark.parametrize(("transport", "ng_ecall"), [("udp", True), ("tcp", True), ("udp", False)])
def test_both_ends_register_with_kamailio_and_rtpengine_transcodes(tmp_path, transport, ng_ecall):
    account = ACCOUNT.format(transport, "correct horse")
    (tmp_path / "psap.toml").write_text(account)
    relay = ["--config-file=none", "-f", "-E", "-t", -1, "-i", "127.0.0.1", "-n", "127.0.0.1:2223", "--num-threads=1"]
    call = f'[call]\nuri = "{TEST_URN}"\nng_ecall = {str(ng_ecall).lower()}\n'
    with (
        running(tmp_path, "rtpengine", "rtpengine", *relay, "-m", 40000, "-M", 40100, port=2223),
        kamailio(tmp_path, HERE / "registrar.cfg", "-A", "MEDIA"),
        psap(tmp_path, "--config", "psap.toml") as centre,
        ivs(tmp_path, f'{call}{account}user = "+447700900123"\ncodecs = ["pcma"]\n') as vehicle,
    ):
        centre.wait_for("registered")
        vehicle.wait_for("registered")
        assert remote.ask(vehicle.data, "trigger")["accepted"]
        centre.wait_for("operator")
        assert (vehicle.wait_for("codec")["text"][-4:], centre.wait_for("codec")["text"][-4:]) == ("PCMA", "PCMU")
        centre.order("clear-down")
        vehicle.wait_for("ended")
        centre.wait_for("ended")
        centre.order("call-back")
        centre.wait_for("operator", 2)
        centre.order("request-msd")
        vehicle.wait_for("acknowledged", 2)
    received = [(mode, decode_msd(payload).message_id) for mode, payload in centre.msds()]
    assert received == [("ng" if ng_ecall else "fast", number) for number in (1, 2)]
    assert [(call.source, call.caller) for call in centre.calls()] == [
        (s, "+447700900123") for s in ("sip", "call-back")
    ]
    assert not any(b"correct horse" in path.read_bytes() for path in tmp_path.glob("[ip]*/*.log"))


def test_a_wrong_password_is_an_alarm(ecall, tmp_path):
    (tmp_path / "psap.toml").write_text(f'data = "psap"\n{ACCOUNT.format("udp", "wrong horse")}')
    with kamailio(tmp_path, HERE / "registrar.cfg"):
        findings = {line["check"]: line for line in ecall("doctor", "--config", tmp_path / "psap.toml", "--json").lines}
    assert findings["registrar"]["result"] == "failed"
    assert "sip.password" in findings["registrar"]["text"]


def test_two_psaps_behind_the_dispatcher_and_one_is_killed(tmp_path):
    (tmp_path / "msd1.bin").write_bytes(EXAMPLE[:38])
    with psap(tmp_path, name="one") as one, psap(tmp_path, name="two") as two:
        (tmp_path / "dispatcher.list").write_text(f"1 sip:{one.address}\n1 sip:{two.address}\n")
        with kamailio(tmp_path, ROOT / "docs/dispatcher.cfg"):
            with sipp(tmp_path, "vehicle", "127.0.0.1:5060", "-r", 20, calls=20) as vehicles:
                assert vehicles.wait() == 0
            until(lambda: len(one.msds()) == len(two.msds()) == 10)
            one.child.kill()
            with sipp(tmp_path, "vehicle", "127.0.0.1:5060", "-r", 20, calls=40) as vehicles:
                assert vehicles.wait() == 0
    assert (len(one.msds()), len(two.msds())) == (10, 50)
