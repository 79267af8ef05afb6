"""What lies between the rig's two sides: the simulated line, the faults that a scenario can cause, and two modules."""

from typing import Literal

import numpy as np

from harness.channel.line import Line, LineSettings
from harness.rig.module import VEHICLE_NUMBER, module_pair
from modem.arrays import Floats, Pcm, to_pcm
from modem.link.stream import SILENCE
from modem.telephone.at.status import ACTIVE

ModuleFault = Literal["reboot-module", "unplug-module"]
Fault = Literal["mute-uplink", "mute-downlink", "erase-data", "busy", "drop", "strip-msd", ModuleFault]
# Between a data pulse's peak and a chip.
_CHIP_THRESHOLD = 17500


class Carrier:
    """The sound's way between the two sides, whatever sets the calls up."""

    profile = "leon"
    """For the services' modules, if they have any."""

    def __init__(self, settings: LineSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self._rng = rng
        self._lines: tuple[Line, Line] | None = None
        """Each call has its own."""
        self._fault_ends: dict[str, float] = {}
        Line(settings, rng)  # a missing codec is reported now, not in the first call

    @property
    def idle(self) -> bool:
        raise NotImplementedError

    def cause(self, fault: str, until: float) -> None:
        self._fault_ends[fault] = until

    def faults(self, now: float) -> set[str]:
        return {fault for fault, until in self._fault_ends.items() if now < until}

    def _through(self, faults: set[str], from_vehicle: Floats | Pcm, from_psap: Floats | Pcm) -> tuple[Pcm, Pcm]:
        """What the vehicle and the PSAP hear."""
        if self._lines is None:
            self._lines = (Line(self.settings, self._rng), Line(self.settings, self._rng))
        uplink, downlink = self._lines
        up = SILENCE if "mute-uplink" in faults else to_pcm(from_vehicle)
        down = SILENCE if "mute-downlink" in faults else to_pcm(from_psap)
        if "erase-data" in faults:
            up = up * (np.abs(up) > _CHIP_THRESHOLD)
        return downlink.carry(down, up), uplink.carry(up, down)


class Network(Carrier):
    """Two emulated modules."""

    def __init__(
        self,
        settings: LineSettings,
        rng: np.random.Generator,
        vehicle_number: str = VEHICLE_NUMBER,
        personality: str = "leon",
    ) -> None:
        super().__init__(settings, rng)
        self.vehicle, self.psap = module_pair(vehicle_number, personality)
        self.profile = self.vehicle.personality.profile

    @property
    def idle(self) -> bool:
        return self.psap.call is None

    def cause(self, fault: str, until: float) -> None:
        super().cause(fault, until)
        if fault == "busy":
            self.psap.busy_calls += 1
        elif fault == "drop":
            self.vehicle.drop()
        elif fault == "reboot-module":
            self.vehicle.reboot()

    def carry(self, now: float, from_vehicle: Floats | Pcm, from_psap: Floats | Pcm) -> tuple[Pcm, Pcm]:
        faults = self.faults(now)
        self.vehicle.plugged_in = "unplug-module" not in faults
        if self.vehicle.call != ACTIVE:
            self._lines = None
            return SILENCE, SILENCE
        if not (self.vehicle.carries_sound and self.psap.carries_sound):
            faults |= {"mute-uplink", "mute-downlink"}
        return self._through(faults, from_vehicle, from_psap)
