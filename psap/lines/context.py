"""What all the lines share."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from modem.audio.files.recorder import Recorder
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from psap.config import PsapConfig
from psap.counters import Counters
from psap.lines.bridge.dialler import Dialler
from psap.lines.screening import Screening
from psap.store.journal import Journal


@dataclass(frozen=True)
class LineContext:
    config: PsapConfig
    tables: CodeTables
    journal: Journal
    recorder: Recorder
    log: Callable[[Report], None]
    wall_clock: Callable[[], float]
    dialler: Dialler
    screening: Screening
    counters: Counters
    trial_call_backs: deque[tuple[float, str]] = field(default_factory=deque)
    """When to call back, and which call, where a trial's vehicle has ordered that."""
