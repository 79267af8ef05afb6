"""One look at each of the IVS's parts. It only reads what the service knows already, so it disturbs no call."""

from dataclasses import dataclass, field

from ivs.config import IvsConfig
from ivs.gnss import Navigator
from ivs.selftest.lamp import Lamp
from ivs.selftest.observation import Bad, Good, Hidden, Observation, Untestable
from ivs.sensors import Accelerometer, CanBus, Sensor, Sensors
from modem.audio.cards.voice import Switchboard
from modem.host.internal_errors import InternalErrors
from modem.host.ports import Port
from modem.telephone.interface import Telephone

# How long each sign may last before it is a fault.
UNPLUGGED_S = 3.0
WAKING_S = 30.0
NO_NETWORK_S = 60.0
NO_SENTENCES_S = 10.0
NO_FIX_S = 300.0  # annex VI's slowest cold start
NO_READINGS_S = 10.0
STUCK_BUTTON_S = 30.0
DEAD_MICROPHONE_S = 30.0
# At rest an accelerometer reads 1 g, and no road keeps it outside these for long.
PLAUSIBLE_G = (0.3, 3.0)

NEVER_TESTED = (
    "the mobile antenna, except that a broken one may leave no network",
    "the GNSS antenna, unless the receiver reports on it or gets no fix",
    "the loudspeaker, and the lamp's own light",
    "the cable between the sound card and the module, which `ecall doctor --loop call` tests",
)


@dataclass
class Parts:
    """Each method looks at one item."""

    config: IvsConfig
    telephone: Telephone
    audio: Switchboard
    receiver: Port | None
    navigator: Navigator
    sensors: Sensors
    lamp: Lamp | None
    internal_errors: InternalErrors
    _counts: dict[str, int] = field(default_factory=dict)

    def control_unit(self, now: float) -> Observation:
        """Only its software. If that hangs, the lamp stops blinking and systemd's watchdog restarts it."""
        alarm = self.internal_errors.alarm(now)
        return Bad(alarm) if alarm else Good("the service runs")

    def module(self) -> Observation:
        telephone = self.telephone
        if not self.config.module:
            return Untestable("calls go by SIP")
        if telephone.problem and telephone.problem != telephone.sim_problem:
            return Bad(telephone.problem, UNPLUGGED_S)
        if not telephone.ready:
            return Bad("it is not set up yet", WAKING_S)
        return Good("it answers")

    def sim(self) -> Observation:
        telephone = self.telephone
        if not self.config.module:
            return Untestable("calls go by SIP")
        if not telephone.ready:
            return Hidden("the module does not answer")
        if telephone.sim_problem:
            return Bad(telephone.sim_problem)
        if not telephone.sim_is_ready:
            return Bad("it is not ready yet", WAKING_S)
        return Good("it is unlocked")

    def network(self, is_wanted: bool) -> Observation:
        telephone = self.telephone
        if not self.config.module:
            return self._sip_network()
        if not is_wanted:
            return Untestable("ecall_only keeps the module off the network")
        if not telephone.ready:
            return Hidden("the module does not answer")
        if telephone.registered:
            network = telephone.network
            return Good(", ".join(filter(None, ("registered", network.operator, network.technology))))
        if telephone.sim_problem:
            return Hidden("the SIM cannot be used")
        return Bad(f"{telephone.registration_text}; check the antenna, the contract and the coverage", NO_NETWORK_S)

    def gnss(self, now: float) -> Observation:
        navigator = self.navigator
        if not self.receiver:
            return Untestable("no [gnss] is configured, so an MSD has no position")
        if self.receiver.problem:
            return Bad(self.receiver.problem, UNPLUGGED_S)
        if navigator.heard_at is None:
            return Bad("the receiver sends no NMEA; check its baud and wiring", NO_SENTENCES_S)
        if now > navigator.heard_at + NO_SENTENCES_S:
            return Bad("the receiver has stopped sending NMEA")
        if navigator.antenna_fault:
            return Bad(f"the receiver reports its antenna as {navigator.antenna_fault}")
        if not navigator.trusted(now):
            return Bad("the receiver has no fix; check its antenna and its view of the sky", NO_FIX_S)
        return Good("it has a fix")

    def sound(self) -> Observation:
        config = self.config
        problem = self.audio.problem or self.telephone.audio_problem
        if problem:
            return Bad(problem, UNPLUGGED_S)
        if config.voice and self.audio.microphone_is_silent:
            return Bad("the microphone gives nothing but zeros; check its plug and the mixer", DEAD_MICROPHONE_S)
        if config.voice:
            return Good("the card runs, and the microphone gives a signal")
        if config.module:
            return Good("the modem's sound has no fault; there is no [voice], so nobody in the cabin can talk")
        return Untestable("there is no [voice], so nobody in the cabin can talk")

    def crash_sensor(self) -> Observation:
        """The worse of the accelerometer and the airbag unit."""
        sensors = self.sensors
        found = []
        if sensors.accelerometer:
            found.append(self._accelerometer(sensors.accelerometer))
        if sensors.bus:
            found.append(self._airbag_unit(sensors.bus))
        for kind in (Bad, Hidden):
            for observation in found:
                if isinstance(observation, kind):
                    return observation
        text = "; ".join(observation.text for observation in found)
        if any(isinstance(observation, Good) for observation in found):
            return Good(text)
        return Untestable(text or "neither [can] nor [accelerometer] is configured, so no crash triggers a call")

    def bus(self) -> Observation:
        if not self.sensors.bus:
            return Untestable("no [can] is configured")
        return self._trouble_of(self.sensors.bus) or Good("its interface is up")

    def button(self) -> Observation:
        button = self.sensors.button
        if not button:
            return Untestable("no [button] is configured")
        trouble = self._trouble_of(button)
        if trouble:
            return trouble
        if button.is_down:
            return Bad("it stays pressed, so a press cannot be seen", STUCK_BUTTON_S)
        return Good("its line can be read")

    def lamp_line(self) -> Observation:
        if not self.lamp:
            return Untestable("no [lamp] is configured")
        if self.lamp.problem:
            return Bad(self.lamp.problem)
        return Good("its line can be switched")

    def _sip_network(self) -> Observation:
        telephone = self.telephone
        if telephone.problem or not telephone.registered:
            return Bad(telephone.problem or "not registered", NO_NETWORK_S)
        if not self.config.sip_settings.registrar:
            return Untestable("without a registrar, only a call shows whether the PSAP can be reached")
        return Good("registered")

    def _accelerometer(self, sensor: Accelerometer) -> Observation:
        trouble = self._trouble_of(sensor)
        if trouble:
            return trouble
        least_g, most_g = PLAUSIBLE_G
        if sensor.total_g is None:
            return Good("the accelerometer can be read")
        if not least_g <= sensor.total_g <= most_g:
            return Bad("the accelerometer does not read gravity, so it is broken or wrongly scaled", NO_READINGS_S)
        return Good("the accelerometer reads gravity")

    def _airbag_unit(self, bus: CanBus) -> Observation:
        assert self.config.can
        silent_s = self.config.can.silent_s
        if silent_s is None:
            return Untestable("the airbag unit is not watched; set can.silent_s if it sends its frame all the time")
        if bus.problem:
            return Hidden("the CAN bus cannot be used")
        if not self._has_grown("airbag frames", bus.airbag.frames):
            return Bad("the airbag unit's frame does not come", silent_s)
        return Good("the airbag unit's frame comes")

    def _trouble_of(self, sensor: Sensor) -> Bad | None:
        if sensor.problem:
            return Bad(sensor.problem, UNPLUGGED_S)
        if not self._has_grown(sensor.name, sensor.readings):
            return Bad(f"the {sensor.name} gives no readings", NO_READINGS_S)
        return None

    def _has_grown(self, name: str, count: int) -> bool:
        """Since the last look."""
        before = self._counts.get(name, 0)
        self._counts[name] = count
        return count > before
