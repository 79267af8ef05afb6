"""Frames in, events out: joins the front end to the decoder. The PSAP modem and the passive receiver share it."""

import numpy as np

from modem.arrays import Floats
from modem.fec.priors import field_model
from modem.fec.sizes import BITS_PER_SYMBOL, RV_SYMBOLS
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived, RvHeard, SyncHeard, UplinkLost
from modem.link.messages import control_event
from modem.link.proposals import Proposals
from modem.link.search import RECEIVERS, Search
from modem.phy import learned
from modem.phy.control import Control
from modem.phy.frontend import FrontEnd
from modem.phy.transmission import Transmission
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

# Soft bits older than this belong to another call.
KEEP_SOFT_BITS_SAMPLES = 10 * SAMPLE_RATE_HZ


class Listener:
    def __init__(self, tables: CodeTables, receiver: str, proposals: Proposals) -> None:
        if receiver not in RECEIVERS:
            raise ValueError(f"unknown receiver {receiver!r}; choose from {', '.join(RECEIVERS)}")
        self._code = tables.code
        self._design = RECEIVERS[receiver]
        self._front_end = FrontEnd(
            uplink=True,
            # No reference back to us, so that a finished call's buffers are freed at once.
            demodulator=learned.demodulator_for if self._design.advanced else lambda mode: None,
            join_on_fragments=self._design.advanced,
            modes=proposals.modes(tables.air),
            words=tables.air.control,
        )
        if self._design.advanced:  # made here, so that no frame of a call pays for them
            _ = self._code.generator, field_model(self._code.top_bit_first), learned.shipped_networks()
        self._followed: Transmission | None = None
        self._search: Search | None = None
        self._rv = -1
        self._leftover: Floats | None = None
        self._last_payload = b""
        self._last_alive_sample = 0
        self._may_repeat = False
        self._alive = False
        self._more_to_try = False

    @property
    def confirmed_sample(self) -> int:
        """Where the latest fragment of an uplink ended."""
        return self._followed.confirmed_sample if self._followed else 0

    def hear(self, frames: Floats, events: list[Event]) -> int:
        """Take whole frames, but none after the first that may bring news. Returns all the samples heard so far."""
        front_end = self._front_end
        control = front_end.push(frames[:FRAME_SAMPLES] if self._more_to_try else frames)
        if self._more_to_try or not front_end.resting:
            self._work(control, events)
        return front_end.scanner.now

    def _work(self, control: Control | None, events: list[Event]) -> None:
        front_end = self._front_end
        if control and (event := control_event(control, front_end.scanner.now)):
            events.append(event)
        transmission = front_end.transmission
        if transmission is None:
            return
        if self._alive:
            self._last_alive_sample = front_end.scanner.now
        if transmission is not self._followed:
            self._follow(transmission, events)
        if self._search:
            self._decode(self._search, events)
        self._alive = not transmission.ended
        self._more_to_try = self._search is not None and not self._search.exhausted

    def _follow(self, transmission: Transmission, events: list[Event]) -> None:
        self.give_up(events)
        pause = transmission.start_sample - self._last_alive_sample
        self._may_repeat = not transmission.has_sync_frame and pause < SAMPLE_RATE_HZ
        earlier = self._leftover if pause < KEEP_SOFT_BITS_SAMPLES else None
        self._followed = transmission
        self._rv = -1
        self._search = Search(self._code, self._design, transmission, earlier)
        now = self._front_end.scanner.now
        mode = transmission.mode.name
        events.append(SyncHeard(now, mode, transmission.start_sample, not transmission.has_sync_frame))

    def _decode(self, search: Search, events: list[Event]) -> None:
        transmission = search.transmission
        now = self._front_end.scanner.now
        rv = (transmission.end_symbol - 1) // RV_SYMBOLS
        if rv > self._rv:
            self._rv = rv
            events.append(RvHeard(now, rv if transmission.has_sync_frame else None))
        if found := search.step():
            decoded, rv = found
            events.append(
                MsdReceived(
                    now,
                    payload=decoded.payload,
                    mode=transmission.mode.name,
                    rv=rv,
                    start_sample=transmission.start_sample,
                    bits_heard=decoded.bits_heard,
                    raw_bit_errors=decoded.raw_bit_errors,
                    repeat=self._may_repeat and decoded.payload == self._last_payload,
                )
            )
            # Its timing is still followed, so that the remaining RVs are not taken for a new transmission.
            transmission.demodulating = False
            self._search = None
            self._leftover = None
            self._last_payload = decoded.payload
        elif transmission.ended and search.exhausted:
            self.give_up(events)

    def give_up(self, events: list[Event]) -> None:
        if search := self._search:
            symbols = search.transmission.confirmed_symbol - search.transmission.start_symbol
            events.append(UplinkLost(self._front_end.scanner.now, BITS_PER_SYMBOL * symbols))
            self._search = None
            self._leftover = search.leftover()

    def faded_share(self) -> float:
        """How much of the current transmission's first RV was erased; 0 until that RV is complete."""
        if not self._search or self._search.transmission.end_symbol < RV_SYMBOLS:
            return 0.0
        transmission = self._search.transmission
        return float(np.mean(transmission.matched[transmission.start_symbol : RV_SYMBOLS].max(axis=1) < 0.3))
