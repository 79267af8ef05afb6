"""Audio in; control messages and uplink transmissions out.

A preamble is followed either by a BCH word or by data, so what it was is decided 140 ms later. If a transmission's
sync frame was not heard whole, joining.py finds it from its fragments.
"""

import math
from collections.abc import Callable

from modem.arrays import Floats
from modem.phy.control import (
    ALL_READY_SAMPLES,
    CERTAIN_Z,
    EARLY_READY_SAMPLES,
    LINK_READY_SAMPLES,
    Control,
    read_control,
)
from modem.phy.equaliser import Equaliser
from modem.phy.joining import Join, Joiner, tone_share
from modem.phy.learned import Demodulator
from modem.phy.matched import Matches
from modem.phy.sync import Peak, SyncDetector
from modem.phy.timing import Clock
from modem.phy.transmission import Transmission
from modem.phy.waveforms import (
    BLOCKS_PER_RV,
    CHIP_SPACING,
    CHIPS,
    CONTROL,
    FRAGMENT_CHIPS,
    FRAGMENT_SAMPLES,
    FRAME_SAMPLES,
    MAX_SENDS,
    MESSAGE_SAMPLES,
    MODES,
    PREAMBLE_SAMPLES,
    SYNC_SAMPLES,
    ControlFormat,
    Message,
    Mode,
)

# How many messages in a row may lose their preamble and still be read where they are due.
FLYWHEEL_MESSAGES = 3
RESTART_SHARE = 0.6


class FrontEnd:
    def __init__(
        self,
        *,
        uplink: bool,
        demodulator: Callable[[Mode], Demodulator | None] = lambda mode: None,
        join_on_fragments: bool = False,
        modes: tuple[Mode, ...] = MODES,
        words: ControlFormat = CONTROL,
        early_starts: bool = False,
    ) -> None:
        """With `early_starts`, a START is given as soon as it is certain, which may be halfway through its word."""
        self.transmission: Transmission | None = None
        """The one being followed, or the last."""
        self.resting = False
        """Nothing happened in the last frame, as in most."""
        self._resting_until = 0.0
        self._first_look_samples = EARLY_READY_SAMPLES if early_starts else LINK_READY_SAMPLES
        self._uplink = uplink
        self._demodulator = demodulator
        self._modes = modes
        self._words = words
        self._detector = SyncDetector(fragments=join_on_fragments)
        self.scanner = self._detector.scanner
        self._joiner = Joiner(self.scanner, modes)
        self._due: list[int] = []
        self._fitted: dict[int, Equaliser] = {}
        self._upright: Equaliser | None = None
        self._send_end = -MAX_SENDS * MESSAGE_SAMPLES

    def push(self, frames: Floats) -> Control | None:
        """Take whole frames, but none after the first with work in it. `scanner.now` says how far that was.

        Returns a control message if one ended in that frame.
        """
        high = self.scanner.push(frames, self._resting_until)
        self.resting = not high and self.scanner.now < self._resting_until
        if self.resting:
            return None
        fragment = self._detector.consider(high)
        followed = self.transmission
        control = None
        if self._detector.preamble:
            control = self._classify(self._detector.preamble)
        elif self._due and self.scanner.now >= self._due[0] + ALL_READY_SAMPLES:
            control = self._read_without_preamble(self._due.pop(0))
        if fragment and not (self._may_be_a_send(fragment) or self._corrects_timing(fragment)):
            self._join(fragment)
        self._resting_until = min(self._detector.resting_until, self._next_message_sample())
        if self.transmission is not followed:  # work enough for one frame, and the old one's memory is still held
            self._resting_until = 0
        elif followed and not followed.ended:
            self._resting_until = min(self._resting_until, followed.advance())
        return control

    def _next_message_sample(self) -> float:
        if preamble := self._detector.preamble:
            link_word_is_over = self.scanner.now >= preamble.end + LINK_READY_SAMPLES
            return preamble.end + (ALL_READY_SAMPLES if link_word_is_over else self._first_look_samples)
        return self._due[0] + ALL_READY_SAMPLES if self._due else math.inf

    def _classify(self, preamble: Peak) -> Control | None:
        waited = self.scanner.now - preamble.end
        if waited < self._first_look_samples:
            return None
        equaliser = self._fitted.pop(preamble.end, None) or Equaliser.fit(self.scanner, preamble.end, len(CHIPS))
        control = read_control(self.scanner, equaliser, preamble.end, self._words)
        too_early = waited < LINK_READY_SAMPLES and not (control.reliable and control.value == Message.START)
        if too_early or (control.z < CERTAIN_Z and waited < ALL_READY_SAMPLES):
            self._fitted = {preamble.end: equaliser}
            return None
        self._detector.preamble = None
        if self._uplink and not control.reliable:
            self._joiner.note_preamble(preamble)
            if self._data_follows(preamble):
                self._begin(preamble, equaliser)
                return None
        if control.reliable:
            self._upright = equaliser.inverted() if control.higher_layer else equaliser
            self._due = [preamble.end + n * MESSAGE_SAMPLES for n in range(1, FLYWHEEL_MESSAGES + 1)]
            if control.value == Message.SEND and not control.higher_layer:
                self._due = []  # one SEND is all that a PSAP needs
                self._drop_false_start(is_repeated=abs(preamble.end - self._send_end - MESSAGE_SAMPLES) < CHIP_SPACING)
                self._send_end = preamble.end
        self._due = [due for due in self._due if due > preamble.end + SYNC_SAMPLES]
        return control

    def _data_follows(self, preamble: Peak) -> bool:
        """Whether there is sound where a link-layer message would be mute."""
        before = self.scanner.audio(preamble.end - PREAMBLE_SAMPLES, PREAMBLE_SAMPLES)
        after = self.scanner.audio(preamble.end, 7 * FRAME_SAMPLES).reshape(7, -1)[[1, 2, 6]]
        return bool(after.std() > 0.2 * before.std())

    def _drop_false_start(self, is_repeated: bool) -> None:
        """An IVS that still sends SEND has not begun, whatever its earlier preambles looked like."""
        self._joiner.forget_fragments()
        sending = self.transmission
        if sending is None:
            return
        # We send SEND ourselves under one of Li's proposals, so an echo of that must not end a sound transmission.
        is_sound = sending.has_sync_frame and sending.confirmed_symbol and not (is_repeated and sending.misses)
        if not is_sound:
            sending.abandon()

    def _read_without_preamble(self, end: int) -> Control | None:
        if self._upright is None:
            return None
        readings = [
            (read_control(self.scanner, self._upright, end, self._words), False),
            (read_control(self.scanner, self._upright.inverted(), end, self._words), True),
        ]
        heard = [c for c, higher in readings if c.reliable and c.z > CERTAIN_Z and c.higher_layer == higher]
        return heard[0] if heard else None

    def _begin(self, preamble: Peak, equaliser: Equaliser) -> None:
        current = self.transmission
        if current and not current.ended:
            # Our own echo shows through in the mute frames, but far more faintly than a restart would.
            faint = abs(preamble.z) < RESTART_SHARE * abs(current.sync_z) and current.misses < 2
            if faint or current.explains(preamble.end):
                return
        self._joiner.forget_fragments()
        # The equaliser was fitted to the whole preamble, so the clock is exact at its middle.
        clock = Clock(preamble.end, nominal=-PREAMBLE_SAMPLES / 2)
        mode = max(self._modes, key=lambda mode: self._mode_score(mode, preamble, equaliser))
        self.transmission = Transmission(
            self._detector, mode, equaliser, clock, self._demodulator(mode), sync_z=preamble.z
        )

    def _mode_score(self, mode: Mode, preamble: Peak, equaliser: Equaliser) -> float:
        """The tone's share of the energy; if a fade took the tone, how well the first data fits the mode."""
        data = equaliser.read(self.scanner, preamble.end + mode.block_start(0), 6 * FRAME_SAMPLES)
        return tone_share(self.scanner, mode, preamble.end) + float(Matches.of(data, mode).fit().mean()) / 2

    def _may_be_a_send(self, fragment: Peak) -> bool:
        """More SENDs may follow one, and what a fade leaves of their preambles looks like fragments."""
        message, early = divmod(self._send_end - fragment.end + CHIP_SPACING // 2, MESSAGE_SAMPLES)
        on_a_chip = abs(early % CHIP_SPACING - CHIP_SPACING // 2) <= 2
        return -message < MAX_SENDS and early < PREAMBLE_SAMPLES and on_a_chip

    def _corrects_timing(self, fragment: Peak) -> bool:
        current = self.transmission
        if current is None or current.ended:
            return False
        block = current.mistook(fragment)
        if block is None:
            return False
        is_from_the_start = current.has_sync_frame and block < BLOCKS_PER_RV
        block %= BLOCKS_PER_RV
        self._follow(Join(fragment, current.mode, block, None if is_from_the_start else block))
        return True

    def _join(self, fragment: Peak) -> None:
        self._joiner.note_fragment(fragment)
        current = self.transmission
        is_explained = current is not None and current.explains(fragment.end)
        if current and current.ended:
            current = None
        is_doubtful = not is_explained and (current is None or current.misses > 0)
        join = None
        # What fades leave of a SEND and of the sync frame can pass for a transmission. The true start then takes over.
        if is_doubtful or (current and not current.has_sync_frame):
            join = self._joiner.from_the_start(fragment)
        if join is None and is_doubtful:
            join = self._joiner.by_spacing()
        if join:
            self._follow(join)

    def _follow(self, join: Join) -> None:
        fragment = join.fragment
        equaliser = Equaliser.fit(self.scanner, fragment.end, FRAGMENT_CHIPS)
        nominal = join.mode.fragment_end(join.block)
        clock = Clock(fragment.end - nominal, nominal=nominal - FRAGMENT_SAMPLES / 2)
        self._joiner.forget_fragments()
        self.transmission = Transmission(
            self._detector,
            join.mode,
            equaliser,
            clock,
            self._demodulator(join.mode),
            sync_z=fragment.z,
            joined_at_block=join.first_block,
        )
