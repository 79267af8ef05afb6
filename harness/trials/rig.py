"""A trial on the rig: both services as processes, driven as in the field."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from harness.channel.line import LineSettings
from harness.rig.live import carrier, live_bench
from harness.rig.scenario import IvsChoices
from harness.trials import driven, journal
from harness.trials.plan import Plan, PlannedCall
from modem.fec.tables import CodeTables
from psap.config import CallsConfig

# For the emulated receiver's first fix, and for the PSAP to see the last call end.
SETTLING_S = 1.0


def on_the_rig(
    plan: Plan,
    calls: Iterable[PlannedCall],
    lines: dict[str, LineSettings],
    folder: Path,
    tables: CodeTables,
    sip: bool,
    ng_ecall: bool,
    tell: Callable[[str], None],
) -> Iterator[journal.Entry]:
    """Yields each call's line of the log."""
    network = carrier(lines[plan.case[0].name], plan.seed, sip, ng_ecall)

    def use_line(call: PlannedCall) -> None:
        network.settings = lines[call.case]

    bench = live_bench(folder, tables, network, IvsChoices(ng_ecall=ng_ecall), CallsConfig(trial=True))
    bench.use_pace(plan.pace)
    with bench:
        bench.pause(SETTLING_S)
        vehicle = driven.Vehicle(bench.ask_ivs, bench.pause, before_call=use_line, tell=tell)
        yield from driven.run(plan, calls, folder, vehicle)
        bench.pause(SETTLING_S)
