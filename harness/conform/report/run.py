"""What a run has found."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from harness.conform.gnss.plot import ErrorPlot
from harness.conform.trace import Trace
from harness.conform.verdicts import Verdict
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.version import VERSION

NO_CLAIM = (
    "These checks are ecall-modem's own. They claim no conformance to EN 16062, EN 16454 or any ETSI test list, "
    "which we have not read. A basis that says unconfirmed was recalled, and not checked against a standard's text."
)


@dataclass(frozen=True)
class Run:
    unit: str
    bearer: str
    tables: CodeTables
    settings: dict[str, Any]
    verdicts: Sequence[Verdict]
    traces: Sequence[Trace]
    began: datetime
    left_out: Sequence[str] = ()
    """The checks that were not chosen."""
    profile: str | None = None
    gnss_plot: ErrorPlot | None = None

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(verdict.verdict for verdict in self.verdicts)
        return {"pass": counts["pass"], "fail": counts["fail"], "not-run": counts["not-run"]}

    @property
    def counts_in_words(self) -> str:
        return "{pass} passed, {fail} failed, {not-run} not run".format_map(self.counts)

    @property
    def passed(self) -> bool:
        return not self.counts["fail"] and bool(self.counts["pass"])

    @property
    def outcome(self) -> str:
        if not self.passed:
            return "FAILED" if self.counts["fail"] else "nothing could be checked"
        missing = []
        if self.left_out:
            missing.append(f"{len(self.left_out)} checks left out")
        if self.counts["not-run"]:
            missing.append(f"{self.counts['not-run']} not run")
        return f"passed in part: {', '.join(missing)}" if missing else "passed"

    @property
    def heading(self) -> dict[str, Any]:
        return {
            "unit": printable(self.unit),
            "bearer": self.bearer,
            "outcome": self.outcome,
            "profile": self.profile,
            "left_out": list(self.left_out),
            "date": f"{self.began.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "ecall_modem": VERSION,
            "tables": self.tables.label,
            "tables_proved": self.tables.proved,
        }
