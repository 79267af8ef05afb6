"""Who may speak to us, and whom we speak to."""

from tests.modem.telephone.sip.far_end import NG, FarEnd, mixed, msd, sdp
from tests.modem.telephone.sip.services import Centre


def test_only_allowed_peers_are_heard_or_written_to(tmp_path):
    centre = Centre(tmp_path, allow=("127.0.0.1",))
    stranger = FarEnd(centre.far.internet, centre.step, ("127.0.0.2", 5061))
    for _ in range(1000):
        stranger.send("INVITE", NG)
    assert stranger.run() == []
    assert centre.said("sip_refused")[0].startswith("1000 SIP messages refused: 127.0.0.2")
    centre.far.call(mixed(sdp(address=("127.0.0.2", 6000)), msd()), "Contact: <sip:car@127.0.0.2:5061>")
    centre.order("clear-down")
    centre.far.run()
    centre.order("call-back")
    assert stranger.run() == stranger.audio.read(1) == []
    assert centre.far.statuses(0) == ["INVITE"]
