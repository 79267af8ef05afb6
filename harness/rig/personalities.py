"""Ways in which real modules differ, from their manuals and from public bug reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Personality:
    cause_form: str = '"CC release",{number},"{words}"'
    tries_query: str | None = "AT+UPINCNT"
    tries_form: str = "+UPINCNT: {tries},3,10,10"
    sim_busy_s: float = 0.0
    """After booting. It then says `+CPIN: READY` unasked."""
    flow_control: bool = False
    """On at boot, with RTS not wired."""
    hangs_up_on: tuple[str, ...] = ("ATH", "AT+CHUP")
    """The other one is answered with OK all the same. AT+CVHU=0 makes ATH work."""
    release_s: float = 0.0
    """How long a call stays listed after we hang up."""
    starts_detached: bool = False
    registration: int = 1
    reports_call_states: bool = True


PERSONALITIES = {
    "leon": Personality(),
    "three-wire": Personality(flow_control=True),
    "left-detached": Personality(starts_detached=True),
    "late-sim": Personality("{words}", "AT+SPIC", "+SPIC: {tries},10,3,10", sim_busy_s=4.0),
    "ignores-ath": Personality("Cause:{number}", None, hangs_up_on=("AT+CHUP",), reports_call_states=False),
    "ignores-chup": Personality("8,{number},0", "AT^SPIC", "^SPIC: {tries}", hangs_up_on=(), release_s=0.3),
    "lte": Personality(
        '"{words}"', 'AT+QPINC="SC"', '+QPINC: "SC",{tries},10', registration=9, reports_call_states=False
    ),
}
