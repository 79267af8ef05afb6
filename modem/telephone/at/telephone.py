"""A module as a telephone: the AT driver on its port, and a channel of the sound card."""

from modem.audio.cards.voice import Switchboard
from modem.host.ports import Port
from modem.host.reports import Report
from modem.telephone.at.config import ECALL_COMMAND
from modem.telephone.at.driver import Driver
from modem.telephone.at.registration import STATES
from modem.telephone.card import CardTelephone
from modem.telephone.interface import CallState, News, Rang
from modem.telephone.location import Location
from modem.telephone.numbers import dialable


def dial_command(target: str) -> str:
    """`target` is a number, or the module's own eCall command."""
    if target.startswith(ECALL_COMMAND):
        return f"{ECALL_COMMAND}{int(target.removeprefix(ECALL_COMMAND))}"
    return f"ATD{dialable(target)};"


class ModuleTelephone(CardTelephone):
    """It shows the driver's state as of the last step."""

    can_dial = True

    def __init__(self, driver: Driver, port: Port, board: Switchboard, channel: int) -> None:
        super().__init__(board, channel)
        self._driver = driver
        self._port = port
        self._port_problem: str | None = None
        self._mirror()

    def step(self, now: float) -> list[News]:
        driver = self._driver
        received = self._port.read(now)
        if self._port.problem != self._port_problem:
            problem = self._port.problem
            self._port_problem = problem
            driver.port_changed()
            driver.reports.append(Report("port_lost", problem) if problem else Report("port_back", "port is back"))
        self._port.write(driver.step(now, received))
        rang = driver.call is CallState.RINGING and self.state is not CallState.RINGING
        self._mirror()
        news: list[News] = [*driver.reports]
        driver.reports.clear()
        if rang:
            news.append(Rang("ringing"))
        return news

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        self._driver.dial(dial_command(target))
        self._mirror()

    def answer(self) -> None:
        self._driver.answer()

    def hang_up(self) -> None:
        self._driver.hang_up()
        self._mirror()

    def use_voice(self, voice: bool) -> None:
        self._driver.audio_path = "voice_path" if voice else "modem_path"

    def stay_attached(self, attached: bool) -> None:
        self._driver.attached = attached

    def close(self) -> None:
        """A call stays up in the module, for the next start to take over."""
        self._port.close()

    def _mirror(self) -> None:
        driver = self._driver
        status = self._driver.status
        self.state = driver.call
        self.ending = driver.ending
        self.caller = status.caller
        self.ready = driver.ready
        self.registered = status.registered
        self.signal_dbm = status.signal_dbm
        self.network = status.network
        self.registration_text = STATES.get(status.registration, "unknown")
        self.sim_is_ready = status.sim == "READY"
        self.sim_problem = driver.sim_problem
        self.problem = self._port.problem or driver.problem
        self.audio_problem = driver.audio_problem
