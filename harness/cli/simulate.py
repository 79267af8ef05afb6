from collections import Counter
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import click

from harness.channel.call import PAYLOADS, CallSettings
from harness.channel.codecs import CODECS, open_codec
from harness.channel.line import LineSettings
from harness.channel.pipe import split_command
from harness.channel.profiles import load_fading
from harness.channel.rows import CallRow, Series, write_rows
from harness.cli import common
from harness.cli.common import PATH, Number, print_json, progress, say, warn
from harness.cli.outputs import Output
from harness.parallel import Workers
from harness.statistics import spread
from modem.audio.files.recordings import read_channel
from modem.host.tablefiles import load_tables
from modem.link.pace import Pace
from modem.link.proposals import Proposals

_PROPOSALS = [each.name.replace("_", "-") for each in fields(Proposals)]
_CODEC = click.Choice(CODECS, case_sensitive=False)


@click.command("simulate")
@click.option("--codec", type=_CODEC, default="amr-12.2")
@click.option("--calls", type=click.IntRange(1), default=100)
@common.seed_option
@click.option("--pull", is_flag=True, help="The PSAP asks first; by default the IVS pushes.")
@common.pace_option("standard")
@click.option("--payload", type=click.Choice(PAYLOADS), default="real", help="Real MSDs, or 140 random bytes.")
@click.option("--delay-ms", type=float, default=100.0, help="One way.")
@click.option("--frame-loss", type=float, default=0.0, help="The share of codec frames lost, from 0 to 1.")
@click.option("--loss-burst-frames", type=float, default=1.0, help="The mean length of a run of lost frames.")
@click.option("--ci-db", type=float, help="GSM's channel coding, on a modelled radio link with this C/I.")
@click.option("--stretches-per-s", type=float, default=0.0, help="A jitter buffer that adds and drops pitch periods.")
@click.option("--suppress-db", type=float, help="A noise suppressor of this depth, before the codec.")
@click.option("--room-s", type=float, help="A room with this reverberation time, before the codec.")
@click.option("--input-band-hz", type=(float, float), metavar="LOW HIGH", help="A filter before the codec.")
@click.option("--overdrive-db", type=float, default=0.0, help="Gain into the codec, which clips.")
@click.option("--fading", metavar="NAME", help="lab, freeway, urban, rural, rayleigh:HZ, or a profile's file.")
@click.option("--snr-db", type=float, help="White noise, against the preamble's mean power.")
@click.option("--gain-db", type=float, default=0.0)
@click.option("--gain-step", "gain_steps", type=(Number(0), Number(-100, 60)), multiple=True, metavar="S DB")
@click.option("--clip-level", type=float, default=32767.0)
@click.option("--band-hz", type=(float, float), metavar="LOW HIGH")
@click.option("--hum-db", type=float, help="Mains hum, against the preamble's mean power.")
@click.option("--echo-db", type=float, help="How loudly each end hears itself.")
@click.option("--clock-ppm", type=float, default=0.0)
@click.option("--slip", "slips", type=(Number(0), click.IntRange(-8000, 8000)), multiple=True, metavar="S SAMPLES")
@click.option("--gap", "gaps", type=(Number(0), Number(0)), multiple=True, metavar="FROM_S TO_S")
@click.option("--transcode", type=_CODEC, metavar="CODEC", help="A second codec after the first.")
@click.option("--codec-change", type=(Number(0), _CODEC), metavar="S CODEC")
@click.option("--inverted", is_flag=True)
@click.option("--speech", type=PATH, help="A recording that is spoken while the modems are silent.")
@click.option("--non-standard", type=click.Choice(_PROPOSALS), multiple=True, help="One of Li's proposals.")
@click.option("--ivs-pipe", metavar="COMMAND", help="A modem on a pipe in place of our IVS; see docs/conform.md.")
@click.option("--psap-pipe", metavar="COMMAND", help="Likewise, in place of our PSAP.")
@click.option("--csv", "sheet", type=Output(".csv"), metavar="FILE", help="Write a row for each call.")
@common.receiver_option
@common.workers_option
@common.scheduler_option
@common.tables_option
@common.json_option
def command(
    calls: int,
    seed: int,
    pull: bool,
    pace: Pace,
    payload: str,
    fading: str | None,
    speech: Path | None,
    non_standard: tuple[str, ...],
    ivs_pipe: str | None,
    psap_pipe: str | None,
    sheet: Path | None,
    receiver: str,
    workers: int | None,
    scheduler: str | None,
    tables_path: str | None,
    as_json: bool,
    **faults: Any,
) -> int:
    """Run seeded closed-loop calls over a simulated line. Faults apply to both directions."""
    tables = load_tables(tables_path)
    line = LineSettings(fading=load_fading(fading), speech=read_channel(speech) if speech else None, **faults)
    open_codec(line.codec)
    proposals = Proposals(**{name.replace("-", "_"): True for name in non_standard})
    settings = CallSettings(line, pull, receiver, proposals, until_acknowledged=True, ivs_pace=pace, psap_pace=pace)
    ivs = None if ivs_pipe is None else split_command(ivs_pipe, "--ivs-pipe")
    psap = None if psap_pipe is None else split_command(psap_pipe, "--psap-pipe")
    series = Series(tables, settings, seed, payload, ivs, psap)

    totals = _Totals(is_piped=bool(ivs or psap))
    rows = progress(Workers(workers, scheduler).map(series.row, range(calls)), calls, "calls")
    if sheet:
        write_rows(sheet, map(totals.add, rows))
    else:
        for row in rows:
            totals.add(row)

    for fault, count in totals.faults.most_common():
        warn(f"in {count} of the calls, the program failed: {fault}")
    if totals.unverified:
        warn(f"{totals.unverified} MSDs count as delivered on their ACK alone, since the PSAP did not write them out")
    if as_json:
        setting = {"codec": line.codec, "seed": seed, "receiver": receiver, "pace": pace}
        standing = {"tables": tables.label, "tables_proved": tables.proved, "non_standard": list(non_standard)}
        print_json({**totals.to_object(), **setting, **standing})
    else:
        opening = "pull" if pull else "push"
        say(f"{calls} simulated calls through {line.codec}, {opening}, {pace} pace, tables {tables.standing}")
        if non_standard:
            say(f"NOT STANDARD: {', '.join(non_standard)}")
        totals.say()
    return 0 if totals.msds_s else 1


@dataclass
class _Totals:
    is_piped: bool
    calls: int = 0
    wrong: int = 0
    restarts: int = 0
    unverified: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    msds_s: list[float] = field(default_factory=list)
    voices_s: list[float] = field(default_factory=list)

    def add(self, row: CallRow) -> CallRow:
        """Returns the row, so that this can sit in a stream."""
        self.calls += 1
        self.wrong += row.wrong
        self.restarts += row.restarts
        self.unverified += not row.verified
        if row.fault:
            self.faults[row.fault] += 1
        if row.connect_to_msd_s is not None:
            self.msds_s.append(row.connect_to_msd_s)
        if row.connect_to_voice_s is not None:
            self.voices_s.append(row.connect_to_voice_s)
        return row

    @property
    def within_4_s(self) -> float:
        return sum(time_s <= 4 for time_s in self.msds_s) / self.calls

    def to_object(self) -> dict[str, Any]:
        result = {
            "calls": self.calls,
            "delivered": len(self.msds_s),
            "wrong": self.wrong,
            "restarts": self.restarts,
            "connect_to_msd_s": spread(self.msds_s),
            "within_4_s": self.within_4_s,
            "acknowledged": None if self.is_piped else len(self.voices_s),
            "connect_to_voice_s": spread(self.voices_s),
        }
        if self.is_piped:
            result |= {"unverified": self.unverified, "program_faults": self.faults.total()}
        return result

    def say(self) -> None:
        say(f"delivered {len(self.msds_s)}, wrong {self.wrong}, restarts {self.restarts}")
        acknowledged = "" if self.is_piped else f"; acknowledged {len(self.voices_s)}"
        say(f"within 4 s: {self.within_4_s:.1%}{acknowledged}")
        for what, values in (("MSD", self.msds_s), ("voice", self.voices_s)):
            if values:
                figures = ", ".join(f"{name} {value:.2f} s" for name, value in spread(values).items())
                say(f"connection to {what}: {figures}")
