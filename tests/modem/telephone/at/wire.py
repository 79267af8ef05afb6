"""Our AT driver and an emulated module, on a wire that can misbehave."""

from harness.rig.module import PSAP_NUMBER, module_pair
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.transcript import recorded_driver

DIAL = f"ATD{PSAP_NUMBER};"


class Wire:
    """`far` is the module that is called. `spoil` changes what ours says."""

    def __init__(self, folder, pin=None, spoil=lambda data: data, bytes_per_step=999, personality="leon", **settings):
        self.module, self.far = module_pair(personality=personality)
        self.phone = recorded_driver(ModuleConfig("port", pin=pin, **settings), folder / "tries")
        self.now = 0.0
        self.spoil = spoil
        self._bytes_per_step = bytes_per_step
        self._from_module = b""
        self._to_module = b""

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += 0.01
            self._from_module += self.spoil(self.module.exchange(self.now, self._to_module))
            self._to_module = self.phone.step(self.now, self._from_module[: self._bytes_per_step])
            self._from_module = self._from_module[self._bytes_per_step :]
            self.far.exchange(self.now)
        return self.phone

    def connect(self):
        self.run(8).dial(DIAL)
        self.run(4)
        self.far.exchange(self.now, b"ATA\r")
        return self.run(5)
