"""Two emulated modules with the simulated line between them, and the faults that a scenario can cause."""

from typing import Literal

import numpy as np

from harness.channel.line import Line, LineSettings
from harness.rig.module import VEHICLE_NUMBER, module_pair
from modem.arrays import Floats, Pcm, to_pcm
from modem.link.stream import SILENCE
from modem.telephone.at.status import ACTIVE

Fault = Literal["mute-uplink", "mute-downlink", "erase-data", "busy", "drop", "reboot-module", "unplug-module"]
# Between a data pulse's peak and a chip.
_CHIP_THRESHOLD = 17500


class Network:
    def __init__(self, settings: LineSettings, rng: np.random.Generator, vehicle_number: str = VEHICLE_NUMBER) -> None:
        self.vehicle, self.psap = module_pair(vehicle_number)
        self.settings, self._rng = settings, rng
        self._lines: tuple[Line, Line] | None = None
        self._fault_ends: dict[str, float] = {}
        Line(settings, rng)  # a missing codec is reported now, not in the first call

    def cause(self, fault: str, until: float) -> None:
        self._fault_ends[fault] = until
        if fault == "busy":
            self.psap.busy_calls += 1
        elif fault == "drop":
            self.vehicle.drop()
        elif fault == "reboot-module":
            self.vehicle.reboot()

    def carry(self, now: float, from_vehicle: Floats | Pcm, from_psap: Floats | Pcm) -> tuple[Pcm, Pcm]:
        """What the vehicle and the PSAP hear. Each call has lines of its own, open only while it is up."""
        faults = {fault for fault, until in self._fault_ends.items() if now < until}
        self.vehicle.plugged_in = "unplug-module" not in faults
        if self.vehicle.call != ACTIVE:
            self._lines = None
            return SILENCE, SILENCE
        self._lines = uplink, downlink = self._lines or (Line(self.settings, self._rng), Line(self.settings, self._rng))
        up = SILENCE if "mute-uplink" in faults else to_pcm(from_vehicle)
        down = SILENCE if "mute-downlink" in faults else to_pcm(from_psap)
        if "erase-data" in faults:
            up = up * (np.abs(up) > _CHIP_THRESHOLD)
        return downlink.carry(down, up), uplink.carry(up, down)
