"""The simulated line as a [line] table, for scenarios and trial plans."""

from dataclasses import asdict, dataclass
from pathlib import Path

from harness.channel.codecs import CODECS
from harness.channel.fading import Fading
from harness.channel.line import LineSettings
from harness.channel.profiles import load_fading
from modem.host.config import SettingError


@dataclass(frozen=True)
class LineChoices:
    codec: str = "amr-12.2"
    delay_ms: float = 100.0
    frame_loss: float = 0.0
    loss_burst_frames: float = 1.0
    snr_db: float | None = None
    gain_db: float = 0.0
    clock_ppm: float = 0.0
    echo_db: float | None = None
    hum_db: float | None = None
    band_hz: tuple[float, float] | None = None
    fading: str | None = None
    ci_db: float | None = None
    transcode: str | None = None
    stretches_per_s: float | None = None
    suppress_db: float | None = None
    room_s: float | None = None
    input_band_hz: tuple[float, float] | None = None
    overdrive_db: float | None = None

    def __post_init__(self) -> None:
        if self.codec.lower() not in CODECS:
            raise SettingError("codec", f"{self.codec!r} is not one of {', '.join(CODECS)}")
        self._with(None)

    def settings(self, folder: Path) -> LineSettings:
        """A fading profile's path is taken from this folder."""
        return self._with(load_fading(self.fading, folder))

    def identity(self) -> dict[str, object]:
        """For a trial's digest. Keys after `fading` count only when set, so that older trials can be resumed."""
        values = asdict(self)
        names = list(values)
        newer = names[names.index("fading") + 1 :]
        return {name: value for name, value in values.items() if name not in newer or value is not None}

    def _with(self, fading: Fading | None) -> LineSettings:
        values = {name: value for name, value in asdict(self).items() if value is not None}
        values.update(codec=self.codec.lower(), fading=fading)
        return LineSettings(**values)
