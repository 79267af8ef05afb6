"""linphone as a vehicle that plays an uplink."""

import contextlib
import os
import subprocess

from harness import children
from tests.interop.peers import (
    Certificates,
    captured,
    in_a_namespace,
    psap,
    write_uplink,
)
from tests.support import EXAMPLE

pytestmark = in_a_namespace()


SETTINGS = """
[sip]
sip_port=5062
sip_tcp_port=0
sip_tls_port=-1
bind_address=127.0.0.1
use_ipv6=0
supported=replaces,outbound,100rel
verify_server_certs=1
verify_server_cn=1
root_ca={authority}
media_encryption={encryption}
media_encryption_mandatory={mandatory}
[rtp]
audio_rtp_port=7078
[net]
firewall_policy=0
[sound]
echocancellation=0
[video]
capture=0
display=0
"""


@contextlib.contextmanager
def linphone(folder, uri, authority="", encryption="none"):
    write_uplink(folder / "uplink.wav", 8000)
    settings = SETTINGS.format(authority=authority, encryption=encryption, mandatory=int(encryption != "none"))
    (folder / "linphonerc").write_text(settings)
    (folder / ".local/share/linphone").mkdir(parents=True)
    with (folder / "linphone.out").open("wb") as output:
        command = ["linphonec", "-c", "linphonerc", "-d", "3", "-l", "linphone.log"]
        environment = {"HOME": str(folder), "PATH": os.environ["PATH"]}
        child = children.start(
            command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=output, stderr=output
        )
    try:
        child.stdin.write(f"soundcard use files\nplay {folder}/uplink.wav\ncall {uri}\n".encode())
        child.stdin.flush()
        yield
    finally:
        children.stop(child)
        child.stdin.close()


def by_name(address):
    """Its TLS library matches no IP address in a certificate."""
    return address.replace("127.0.0.1", "localhost")


def test_it_acknowledges_our_ringing_with_prack(tmp_path):
    (tmp_path / "psap.toml").write_text('[sip]\nlisten = "127.0.0.1:0"\nring_s = 1\n')
    with (
        captured(tmp_path) as capture,
        psap(tmp_path, "--config", "psap.toml") as ours,
        linphone(tmp_path, f"sip:psap@{ours.address}"),
    ):
        ours.wait_for("msd_stored")
    assert ours.msds() == [("fast", EXAMPLE)]
    assert capture.values("sip.Status-Code", 'sip.CSeq.method == "PRACK" && sip.Status-Code') == ["200"]
    assert capture.complaints() == []


def test_it_calls_with_tls_and_srtp(tmp_path):
    files = Certificates(tmp_path)
    (tmp_path / "psap.toml").write_text(files.sip_table("localhost") + 'srtp = "required"\n')
    with (
        captured(tmp_path) as capture,
        psap(tmp_path, "--config", "psap.toml") as ours,
        linphone(tmp_path, f"sip:psap@{by_name(ours.tls_address)};transport=tls", files.authority, "srtp"),
    ):
        ours.wait_for("msd_stored")
    assert ours.msds()[0] == ("fast", EXAMPLE)
    assert capture.values("sip.Method", "sip") == []
    assert capture.values("tls.handshake.type", "tls")
