"""Changes to the wire format that Li proposes. They are NOT STANDARD: both ends must be ecall-modem, set alike."""

from dataclasses import dataclass, replace

from modem.phy.air import Air
from modem.phy.waveforms import SAMPLE_RATE_HZ, Mode


@dataclass(frozen=True)
class Proposals:
    """All off by default."""

    high_tones: bool = False
    """Uplink sync tones at 1500 and 2000 Hz."""
    long_tone: bool = False
    """An uplink sync tone of 600 ms."""
    robust_on_fading: bool = False
    """A PSAP that measures heavy fading orders robust mode, with the SEND word, which is otherwise unused downward."""

    def modes(self, air: Air) -> tuple[Mode, Mode]:
        """Fast, then robust."""
        fast, robust = air.modes
        if self.high_tones:
            fast = replace(fast, tone_hz=1500)
            robust = replace(robust, tone_hz=2000)
        if self.long_tone:
            fast, robust = (replace(mode, tone_samples=int(0.6 * SAMPLE_RATE_HZ)) for mode in (fast, robust))
        return fast, robust


STANDARD = Proposals()
