"""A call of ours to a PBX or a third party, which is bridged to a caller."""

import enum

from modem.arrays import Floats
from modem.telephone.interface import CallState
from modem.telephone.sip.ecall.relay import RelayPhone
from psap.lines.bridge.parties import Party
from psap.lines.orders import Order


class Purpose(enum.Enum):
    """The values are for the desk."""

    FORWARD = "forward"
    TRANSFER = "transfer"
    THIRD_PARTY = "third party"


class Leg(Party):
    """It is a party from its answer on."""

    kind = "phone"

    def __init__(self, phone: RelayPhone, name: str, purpose: Purpose, give_up_at: float) -> None:
        self.phone = phone
        self.name = name
        self.purpose = purpose
        self.give_up_at = give_up_at
        self.order: Order | None = None
        """An operator's, until it has its result."""
        self.referrer: Leg | None = None
        """The leg whose REFER asked for this one."""
        self.is_answered = False
        self.is_dismissed = False
        self.wants_msd = False
        self.missed_an_msd = False
        """One came after our INVITE had left."""

    @property
    def is_ringing(self) -> bool:
        return self.phone.state is CallState.DIALLING and not self.is_dismissed

    def say(self, now: float) -> Floats:
        return self.phone.next_frame(now)

    def hear(self, frame: Floats) -> None:
        self.phone.send_frame(frame)

    def dismiss(self, why: str) -> None:
        self.is_dismissed = True
        self.phone.hang_up()
