"""The AT driver on its port."""

from modem.host.ports import Port
from modem.host.reports import Report
from modem.telephone.at.driver import Phone


class WiredPhone:
    def __init__(self, phone: Phone, port: Port) -> None:
        self.phone, self.port = phone, port
        self._port_problem: str | None = None

    @property
    def problem(self) -> str | None:
        return self.port.problem or self.phone.problem

    def step(self, now: float) -> list[Report]:
        received = self.port.read(now)
        if self.port.problem != self._port_problem:
            self._port_problem = problem = self.port.problem
            self.phone.port_changed()
            self.phone.reports.append(Report("port_lost", problem) if problem else Report("port_back", "port is back"))
        self.port.write(self.phone.step(now, received))
        reports, self.phone.reports = self.phone.reports, []
        return reports
