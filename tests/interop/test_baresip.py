"""baresip as a vehicle. It plays an uplink, and records what we send."""

import subprocess
from pathlib import Path

import pytest

from tests.interop.peers import captured, in_a_namespace, psap, running, write_uplink
from tests.support import EXAMPLE

pytestmark = in_a_namespace()


MODULES = ("g711", "g722", "gsm", "amr", "srtp", "aufile", "aubridge", "sndfile")


def configure(folder, account):
    files = subprocess.check_output(["dpkg", "-L", "baresip-core"], text=True).split()
    module_path = Path(next(name for name in files if name.endswith("/g711.so"))).parent
    (folder / "heard").mkdir()
    (folder / "accounts").write_text(f"<sip:car@127.0.0.1:5062>;regint=0;{account}\n")
    settings = [
        "sip_listen 127.0.0.1:5062",
        "net_interface 127.0.0.1",
        "dns_server 127.0.0.1:53",
        "rtp_ports 6000-6010",
        f"module_path {module_path}",
        *(f"module {name}.so" for name in MODULES),
        "module_tmp account.so",
        "module_app menu.so",
        "audio_source aufile,uplink.wav",
        "audio_player aubridge,nil",
        "audio_alert aubridge,nil",
        "snd_path heard",
    ]
    (folder / "config").write_text("\n".join(settings) + "\n")


@pytest.mark.parametrize(
    ("codec", "rate_hz", "encryption"),
    [
        ("PCMA", 8000, ""),
        ("AMR", 8000, ""),
        ("AMR-WB", 16000, ""),
        ("GSM", 8000, ""),
        ("G722", 16000, ""),
        ("PCMA", 8000, "srtp-mand"),
        ("GSM", 8000, "srtp"),
    ],
)
def test_its_msd_is_stored_and_it_hears_our_acks(ecall, tmp_path, codec, rate_hz, encryption):
    write_uplink(tmp_path / "uplink.wav", rate_hz)
    configure(tmp_path, f"audio_codecs={codec}/{rate_hz}" + (f";mediaenc={encryption}" if encryption else ""))
    with captured(tmp_path) as capture, psap(tmp_path) as ours:
        dial = ["-e", f"/dial sip:psap@{ours.address}"]
        with running(tmp_path, "baresip", "baresip", "-4", "-f", tmp_path, "-t", 7, *dial) as car:
            car.wait()
        assert "normal" in ours.wait_for("ended")["text"]
    assert ours.msds() == [("fast", EXAMPLE)]
    audio = ours.shown()[0]["audio"]
    assert (audio["codec"], audio["encrypted"], audio["lost"]) == (codec, bool(encryption), 0)
    downlink = ecall("decode", *(tmp_path / "heard").glob("*-dec.wav"), "--events", "--json").lines
    assert {"hears ACK", "hears higher-layer ACK 0"} <= {line["text"] for line in downlink}
    capture.octet_aligned = True
    if not encryption:  # each end has read the other's reports, and so has tshark
        assert audio["far_end_lost"] == 0
        assert capture.values("rtcp.ssrc.cum_nr", "rtcp && udp.srcport >= 16384")
    # Where the SDP offers SRTP beside plain RTP, tshark takes the encrypted packets for plain ones.
    assert capture.complaints("sip" if encryption == "srtp" else "udp") == []


@pytest.mark.parametrize(("password", "verdict"), [("secret", "pass"), ("wrong", "fail")])
def test_it_registers_with_the_tester(ecall, tmp_path, password, verdict):
    write_uplink(tmp_path / "uplink.wav", 8000)
    configure(tmp_path, "")
    (tmp_path / "accounts").write_text(f"<sip:car@127.0.0.1:5060>;regint=600;auth_pass={password}\n")
    (tmp_path / "t.toml").write_text('[sip]\nunit_password = "secret"')
    trigger = f"sh -c 'cd {tmp_path}; exec baresip -4 -f . -t 20 -e \"/dial sip:tester@127.0.0.1:5060\"'"
    way = ["--config", tmp_path / "t.toml", "--trigger", trigger]
    assert ecall("conform", "ivs", *way, "--check", "ng-register", "--json").json["verdict"] == verdict
