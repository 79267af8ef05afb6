"""One station's time of arrival: finds the wanted burst, makes sure of it, and measures it by the chosen method."""

import math
from dataclasses import dataclass, replace

from modem.arrays import Complexes
from psap.locate import carrier, gsm, is54, music
from psap.locate.arrival import Arrival, Reference, refine
from psap.locate.carrier import Sighting


@dataclass(frozen=True)
class Search:
    signal: str
    method: str
    code: int
    slots: int
    given: Reference | None

    def arrival(self, samples: Complexes, rate_hz: float) -> tuple[Arrival, float] | None:
        """With the carrier's offset in Hz."""
        is_gsm = not self.given and self.signal == "gsm"
        reference = self.given or (gsm.training_reference(self.code) if is_gsm else is54.sync_word(self.code))
        reach_s = 170 * reference.symbol_s + gsm.FRAME_S * (self.slots - 1)

        def is_it(seen: Sighting) -> bool:
            if self.given:
                return carrier.stands_out(seen, rate_hz, reference, len(samples))
            return (gsm.is_burst if is_gsm else is54.is_sync_word)(seen.samples, rate_hz, self.code, seen.delay_s)

        seen = carrier.find(samples, rate_hz, reference, reach_s, is_it)
        found = seen and (self._gsm if is_gsm else self._other)(seen, rate_hz, reference)
        return (
            (
                replace(
                    found,
                    delay_s=found.delay_s + seen.start_s,
                    paths_s=tuple(each + seen.start_s for each in found.paths_s),
                ),
                seen.offset_hz,
            )
            if seen and found
            else None
        )

    def _other(self, seen: Sighting, rate_hz: float, reference: Reference) -> Arrival | None:
        delay_s = seen.delay_s
        if not self.given and self.signal == "is54-shortened":
            burst = is54.shortened_burst(seen.samples, rate_hz, self.code, delay_s)
            whole = burst and carrier.find(seen.samples, rate_hz, burst, 1.0, lambda _: True)
            if not (burst and whole):
                return None
            seen = whole
            reference = burst
            delay_s = whole.delay_s
        found = refine(seen.samples, rate_hz, reference, delay_s)
        return music.resolve(seen.samples, rate_hz, reference, found, self.method) if "scid" in self.method else found

    def _gsm(self, seen: Sighting, rate_hz: float, reference: Reference) -> Arrival | None:
        whole = self.method == "whole-burst"
        first = self._other(seen, rate_hz, reference)
        first = first and (gsm.whole_burst(seen.samples, rate_hz, self.code, first) if whole else first)
        if not first or self.slots == 1:
            return first
        second = gsm.second_slot(seen.samples, rate_hz, self.code, first, whole)
        if not (second and gsm.is_burst(seen.samples, rate_hz, self.code, second.delay_s + gsm.FRAME_S)):
            return None
        return replace(
            first, delay_s=(first.delay_s + second.delay_s) / 2, sigma_s=math.hypot(first.sigma_s, second.sigma_s) / 2
        )
