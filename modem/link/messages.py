"""What both ends know of the control messages."""

from modem.link.events import Event, HigherLayerAckHeard, MessageHeard
from modem.phy.control import Control
from modem.phy.waveforms import Message

ACK_REPEATS = 5
# EN 16062's two higher-layer ACKs; the bit positions are unconfirmed.
POSITIVE_ACK = 0
CLEAR_DOWN_ACK = 2


def control_event(control: Control, at_sample: int) -> Event | None:
    if control.value is None:
        return None
    if control.higher_layer:
        return HigherLayerAckHeard(at_sample, control.value, control.reliable)
    return MessageHeard(at_sample, Message(control.value), control.reliable)
