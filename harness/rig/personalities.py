"""Ways in which real modules differ, from their manuals and from public bug reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Personality:
    """The defaults are a LEON's."""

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
    """Its +CREG state while it is on the network."""
    lte_registration: int | None = None
    """Likewise for +CEREG, if it has that."""
    quotes_cells: bool = True
    reports_call_states: bool = True
    answers_bare_at: bool = True
    profile: str = "leon"
    """The one to configure for it."""
    routing_refusals: int | None = None
    """A SIM7600: each call is silent until AT+CPCMREG=1 is taken, which is refused this often first."""


PERSONALITIES = {
    "leon": Personality(),
    "three-wire": Personality(flow_control=True),
    "left-detached": Personality(starts_detached=True),
    "late-sim": Personality(
        cause_form="{words}", tries_query="AT+SPIC", tries_form="+SPIC: {tries},10,3,10", sim_busy_s=4.0
    ),
    "ignores-ath": Personality(
        cause_form="Cause:{number}", tries_query=None, hangs_up_on=("AT+CHUP",), reports_call_states=False
    ),
    "ignores-chup": Personality(
        cause_form="8,{number},0",
        tries_query="AT^SPIC",
        tries_form="^SPIC: {tries}",
        hangs_up_on=(),
        release_s=0.3,
        answers_bare_at=False,
    ),
    "lte": Personality(
        cause_form='"{words}"',
        tries_query='AT+QPINC="SC"',
        tries_form='+QPINC: "SC",{tries},10',
        registration=9,
        lte_registration=1,
        reports_call_states=False,
    ),
    "sim7600": Personality(
        cause_form="{words}",
        tries_query="AT+SPIC",
        tries_form="+SPIC: {tries},10,3,10",
        hangs_up_on=("AT+CHUP",),
        registration=0,
        lte_registration=1,
        quotes_cells=False,
        reports_call_states=False,
        profile="sim7600",
        routing_refusals=1,
    ),
}
