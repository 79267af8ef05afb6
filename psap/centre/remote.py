"""Orders and voices between the node where an operator is, and the node that has the call.

the desk's node                                   the call's node
RemoteOrders.submit  -- order ------------------> OrderTaker, which gives it to the lines
                     <----------------- reply --
the page's Browser   -- frame ..., leave -------> a Browser that stands for it in the call
                     <------ frame ..., dismiss --
"""

import base64
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict, dataclass, field
from functools import partial

import numpy as np

from modem.arrays import Floats, to_pcm
from modem.errors import EcallError
from psap.centre.messenger import Messenger
from psap.incidents.events import Entry
from psap.lines.bridge.parties import Browser
from psap.lines.orders import Order
from psap.store.shared.nodes import Message

# An order that takes longer to arrive is not carried out, since its operator is about to be told that it failed.
ORDER_LIFE_S = 2.0
REPLY_WITHIN_S = 2.5
# Frames go both ways all the time, also silent ones.
SILENT_UNTIL_GONE_S = 4.0
LONGEST_TARGET = 500

Submit = Callable[[Order, Browser | None], Future[list[Entry]]]


@dataclass
class _Voice:
    """One end of an operator's voice."""

    node: str
    """The other end's."""
    party: Browser
    heard_at: float = field(default_factory=time.monotonic)


def _frame_message(kind: str, voice_id: str, frame: Floats) -> Message:
    return {"kind": kind, "voice": voice_id, "pcm": base64.b64encode(to_pcm(frame).astype("<i2").tobytes()).decode()}


def _frame_in(message: Message) -> Floats:
    return np.frombuffer(base64.b64decode(message["pcm"]), "<i2").astype(np.float32)


class RemoteOrders:
    """The desk's side."""

    def __init__(self, messenger: Messenger, clock: Callable[[], float]) -> None:
        self._messenger = messenger
        self._clock = clock
        self._lock = threading.Lock()
        self._awaited: dict[str, tuple[str, float, Future[list[Entry]]]] = {}
        self._voices: dict[str, _Voice] = {}

    def submit(self, node: str, order: Order, party: Browser | None) -> Future[list[Entry]]:
        if len(order.to) > LONGEST_TARGET:
            raise EcallError(f"to may have {LONGEST_TARGET} characters")
        outcome: Future[list[Entry]] = Future()
        outcome.set_running_or_notify_cancel()
        voice_id = secrets.token_hex(8) if party else None
        with self._lock:
            self._awaited[order.id] = node, time.monotonic() + REPLY_WITHIN_S, outcome
            if party and voice_id:
                self._voices[voice_id] = _Voice(node, party)
                party.pass_on = partial(self._pass_on, node, voice_id)
        expires = self._clock() + ORDER_LIFE_S
        self._messenger.send(node, {"kind": "order", "order": asdict(order), "voice": voice_id, "expires": expires})
        return outcome

    def take(self, message: Message) -> None:
        with self._lock:
            awaited = self._awaited.pop(message.get("order", ""), None) if message["kind"] == "reply" else None
            voice = self._voices.get(message.get("voice", ""))
        match message["kind"]:
            case "reply" if awaited and message["error"]:
                awaited[2].set_exception(EcallError(message["error"]))
            case "reply" if awaited:
                awaited[2].set_result([])
            case "heard" if voice:
                voice.heard_at = time.monotonic()
                voice.party.hear(_frame_in(message))
            case "dismiss" if voice:
                voice.party.dismiss(message["why"])

    def tidy(self) -> None:
        now = time.monotonic()
        with self._lock:
            for order_id, (node, give_up_at, outcome) in list(self._awaited.items()):
                if now > give_up_at:
                    del self._awaited[order_id]
                    outcome.set_exception(EcallError(f"node {node} has the call, and does not respond"))
            for voice_id, voice in list(self._voices.items()):
                if voice.party.left_because:
                    del self._voices[voice_id]
                    why = {"why": voice.party.left_because, "on_purpose": voice.party.left_on_purpose}
                    self._messenger.send(voice.node, {"kind": "leave", "voice": voice_id, **why})
                elif self._messenger.connected_at is None or now > voice.heard_at + SILENT_UNTIL_GONE_S:
                    voice.party.dismiss(f"node {voice.node} has the call, and no sound comes from it")

    def _pass_on(self, node: str, voice_id: str, frame: Floats) -> None:
        self._messenger.send(node, _frame_message("spoken", voice_id, frame))


class OrderTaker:
    """The call's side. It runs in the messenger's thread."""

    def __init__(self, messenger: Messenger, clock: Callable[[], float], submit: Submit) -> None:
        self._messenger = messenger
        self._clock = clock
        self._submit = submit
        self._voices: dict[str, _Voice] = {}

    def take(self, message: Message) -> None:
        voice = self._voices.get(message.get("voice") or "")
        match message["kind"]:
            case "order" if self._clock() <= message["expires"]:
                self._carry_out(message["from"], Order(**message["order"]), message["voice"])
            case "spoken" if voice:
                voice.heard_at = time.monotonic()
                voice.party.put(_frame_in(message))
            case "leave" if voice:
                voice.party.leave(message["why"], message["on_purpose"])

    def tidy(self) -> None:
        for voice_id, voice in list(self._voices.items()):
            if self._messenger.connected_at is None or time.monotonic() > voice.heard_at + SILENT_UNTIL_GONE_S:
                voice.party.leave(f"no sound comes from the operator on node {voice.node}")
            if voice.party.left_because:
                del self._voices[voice_id]

    def _carry_out(self, node: str, order: Order, voice_id: str | None) -> None:
        party = None
        if voice_id:
            party = Browser(order.operator, partial(self._deliver, node, voice_id))
            self._voices[voice_id] = _Voice(node, party)
        try:
            outcome = self._submit(order, party)
        except EcallError as error:
            self._reply(node, order, error)
        else:
            outcome.add_done_callback(lambda done: self._reply(node, order, done.exception()))

    def _reply(self, node: str, order: Order, error: BaseException | None) -> None:
        text = str(error)[:LONGEST_TARGET] if error else None
        self._messenger.send(node, {"kind": "reply", "order": order.id, "error": text})

    def _deliver(self, node: str, voice_id: str, item: Floats | str) -> None:
        """From the lines' thread."""
        if isinstance(item, str):
            self._messenger.send(node, {"kind": "dismiss", "voice": voice_id, "why": item})
        else:
            self._messenger.send(node, _frame_message("heard", voice_id, item))
