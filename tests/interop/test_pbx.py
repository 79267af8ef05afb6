"""An in-band caller is passed on to other people's telephones."""

import contextlib
from urllib.parse import quote

import httpx
import numpy as np
import soundfile

from modem import decode_msd
from tests.interop.peers import captured, in_a_namespace, psap, running, sipp, until
from tests.interop.test_baresip import configure
from tests.psap.calls import NUMBER, VOLKSWAGEN
from tests.psap.desk.test_talk import SpeakingCar
from tests.psap.tones import tone, tones_in

pytestmark = in_a_namespace()


def centre(folder, more=""):
    calls = f'[calls]\nforward_to = "sip:car@127.0.0.1:5062"\n{more}'
    (folder / "psap.toml").write_text(f'pace = "quick"\n[sip]\nlisten = "127.0.0.1:5060"\n{calls}')
    return psap(folder, "--config", "psap.toml")


@contextlib.contextmanager
def softphone(folder, port, hz):
    """baresip, which answers by itself. Gives a function that has it run a command."""
    folder.mkdir()
    soundfile.write(folder / "uplink.wav", np.int16(tone(hz, 60)), 8000)
    configure(folder, "answermode=auto;audio_codecs=PCMA/8000")
    for name in ("accounts", "config"):
        text = (
            (folder / name).read_text().replace("5062", str(port)).replace("6000-6010", f"{port + 1000}-{port + 1009}")
        )
        (folder / name).write_text(text)
    with (folder / "config").open("a") as config:
        config.write(f"module_app httpd.so\nhttp_listen 127.0.0.1:{port + 2000}\n")
    with running(folder, "baresip", "baresip", "-4", "-f", folder, port=port):
        yield lambda command: httpx.get(f"http://127.0.0.1:{port + 2000}/?{quote(command)}", trust_env=False)


def heard_at(folder):
    (path,) = (folder / "heard").glob("*-dec.wav")
    return tones_in(np.frombuffer(path.read_bytes()[44:][-16000:], "<i2"))


def test_a_forwarded_caller_and_baresip_hear_each_other_and_the_desk_transfers_the_call(tmp_path):
    fire_station = '[[destination]]\nname = "Fire"\nuri = "sip:car@127.0.0.1:5072"'
    with (
        softphone(tmp_path / "pbx", 5062, 700),
        softphone(tmp_path / "fire", 5072, 1100),
        captured(tmp_path) as capture,
        centre(tmp_path, fire_station) as ours,
        SpeakingCar(ours.address).speak(300, VOLKSWAGEN) as car,
    ):
        call_id = ours.wait_for("party_joined")["call"]
        until(lambda: (car.hears(), heard_at(tmp_path / "pbx")) == ({700}, {300}))
        assert NUMBER in (tmp_path / "pbx/baresip.out").read_text()
        url = f"{ours.wait_for('desk_ready')['url']}api/calls/{call_id}/transfer"
        assert httpx.post(url, json={"to": "Fire"}, trust_env=False).json() == {}
        ours.wait_for("party_joined", 2)
        until(lambda: (car.hears(), heard_at(tmp_path / "fire")) == ({1100}, {300}))
        car.hang_up()
        ours.wait_for("ended")
    assert capture.complaints('sip && !(udp.port == 5060 && sip.from.tag == "far")') == []


def test_baresip_transfers_a_forwarded_caller_by_refer(tmp_path):
    with (
        softphone(tmp_path / "pbx", 5062, 700) as command,
        softphone(tmp_path / "fire", 5072, 1100),
        centre(tmp_path) as ours,
        SpeakingCar(ours.address).speak(300, VOLKSWAGEN) as car,
    ):
        ours.wait_for("party_joined")
        until(lambda: car.hears() == {700})
        command("/transfer sip:car@127.0.0.1:5072")
        ours.wait_for("party_joined", 2)
        until(lambda: (car.hears(), heard_at(tmp_path / "fire")) == ({1100}, {300}))
        assert ours.events("unattended") == []


def test_sipp_as_the_pbx_gets_the_msd_and_a_new_one(tmp_path, ecall):
    with (
        captured(tmp_path),
        sipp(tmp_path, "pbx", port=5062) as pbx,
        centre(tmp_path) as ours,
        SpeakingCar(ours.address).speak(300, VOLKSWAGEN) as car,
    ):
        assert pbx.wait(40) == 0
        car.gets("BYE")
    attached = [line for line in ecall("decode", tmp_path / "all.pcapng", "--json").lines if line["mode"] == "ng"]
    assert [bytes.fromhex(line["hex"]) for line in attached] == [payload for _, payload in ours.msds()]
    assert [decode_msd(payload).message_id for _, payload in ours.msds()] == [1, 2]


def test_a_pbx_that_never_answers(tmp_path):
    with (
        sipp(tmp_path, "pbx-never-answers", port=5062) as pbx,
        centre(tmp_path, "forward_wait_s = 2") as ours,
        SpeakingCar(ours.address).speak(300, VOLKSWAGEN) as car,
    ):
        assert pbx.wait(40) == 0
        until(lambda: car.hears() == {425})
        (call,) = ours.shown()
        assert (call["alert"], call["unattended"]) == ("new", "the PBX did not take the call: no answer within 2 s")
