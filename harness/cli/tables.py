import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option, warn
from harness.cli.outputs import Output
from harness.cli.recording_options import headerless_options, report_option
from modem.audio.files.recordings import Headerless
from modem.errors import TableError
from modem.fec import rom
from modem.fec.tables import CodeTables
from modem.host.checks import receiver_notes
from modem.host.files import private_folder, write_durably
from modem.host.tablefiles import default_tables_path, load_tables, read_source_arrays
from modem.link.contact.diagnosis import report_object, stage_lines
from modem.phy.air import adopting, layout_text, symbol_names
from modem.phy.waveforms import CONTROL, SAMPLE_RATE_HZ
from modem.proving.proof import Proof, Tried, prove
from modem.proving.references import gather

_NAME = "imported"


@click.group("tables")
def command() -> None:
    """Import and check the 3GPP code tables."""


@command.command("import")
@click.argument("source", type=PATH)
@click.option("-o", "--out", type=Output(), help="Write here, instead of making these your default tables.")
@click.option("--default", "make_default", is_flag=True, help="With -o, also make them your default.")
@json_option
def import_(source: Path, out: Path | None, make_default: bool, as_json: bool) -> None:
    """Read the tables from the zip of TS 26.268, a folder, or ecall_rom.c."""
    try:
        arrays = read_source_arrays(source)
        tables = rom.tables_from_arrays(arrays, _NAME)
    except TableError as error:
        raise TableError(f"{source}: {error}") from None
    targets = [out] if out else []
    if make_default or not out:
        private_folder(default_tables_path().parent)
        targets.append(default_tables_path())
    for target in targets:
        write_durably(target, tables.to_json(), 0o644)
    _, differences, refusals = adopting(arrays)
    for name, difference in differences.items():
        if name in refusals:
            warn(f"{name} is not the waveform that we send, and CANNOT be adopted: {difference}")
        elif difference:
            warn(f"{name} is not the waveform that we had, and is adopted: {difference}")
    for note in receiver_notes(tables):
        warn(note)
    adopted = [name for name in differences if name not in refusals]
    if as_json:
        print_json(
            {"tables": tables.label, "file": str(targets[0]), "waveform_differences": differences, "adopted": adopted}
        )
        return
    say(f"Tables {tables.label} written to {' and '.join(map(str, targets))}")
    say(f"Waveforms adopted: {', '.join(adopted) or 'none'}")
    say(f"Now prove them: ecall tables check 26269-xyz.zip{f' --tables {out}' if out else ''}")


@command.command()
@click.argument("sources", metavar="SOURCE...", type=PATH, nargs=-1, required=True)
@click.option("-o", "--out", type=Output(), help="Save them here, and not in their own file.")
@report_option
@headerless_options
@tables_option
@json_option
def check(
    sources: tuple[Path, ...],
    out: Path | None,
    report: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Settle the conventions and the air format, and save them. SOURCE is a recording, a folder, or TS 26.269's zip."""
    tables = load_tables(tables_path)
    references = gather(sources, Headerless(rate, channels, encoding))
    proof = prove(tables, references)
    for note in (*references.notes, *filter(None, (each.error for each in proof.tried))):
        warn(note)
    if report:
        stages = [{"cause": None, "stages": [asdict(each) for each in proof.first[1].stages]}] if proof.first else []
        content = report_object(proof.tables, [proof.diagnosis[1].to_object()] if proof.diagnosis else stages)
        write_durably(report, json.dumps(content, indent=1) + "\n", 0o644)
    if proof.diagnosis:
        name, diagnosis = proof.diagnosis
        warn("\n".join([f"{name}: nothing was settled or changed; {diagnosis}", *diagnosis.lines()]))
        if as_json:
            print_json({"settled": False, "tables": tables.label, **diagnosis.to_object()})
        return 1
    # The built-in set has no file, and is never replaced by a variant of itself.
    own_file = Path(tables_path or default_tables_path())
    target = out or (own_file if tables_path != "lab" and own_file.exists() else None)
    if target:
        write_durably(target.resolve(), proof.tables.to_json(), 0o644)
    elif proof.tables.fingerprint != tables.fingerprint:
        warn("the built-in tables cannot be changed, so this is NOT saved; add -o FILE")
    for name, value in _answers(tables).items():
        if name in tables.settled and _answers(proof.tables)[name] != value:
            warn(f"{name} had been settled otherwise, and is changed")
    for question, why in proof.left_open.items():
        warn(f"{question} is left open; {why}")
    for note in receiver_notes(proof.tables):
        warn(note)
    if as_json:
        print_json(_proof_object(proof, target))
    else:
        _say_proof(proof, target, references.passed_over)
    return 0


def _answers(tables: CodeTables) -> dict[str, str]:
    answers = asdict(tables.conventions)
    for mode in tables.air.modes:
        answers[f"{mode.name}_symbols"] = f"{' '.join(symbol_names(mode))}, offset {mode.offset_samples}"
        answers[f"{mode.name}_layout"] = layout_text(mode)
    return answers | {"control_words": "ours" if tables.air.control.words == CONTROL.words else "not ours"}


def _facts(tables: CodeTables) -> dict[str, Any]:
    conventions = asdict(tables.conventions)
    air = {name: value for name, value in _answers(tables).items() if name not in conventions}
    state = {"tables": tables.label, "tables_proved": tables.proved, "open_questions": tables.open_questions}
    return {**state, "conventions": conventions, "air": air}


def _say_answers(tables: CodeTables) -> None:
    for name, value in _answers(tables).items():
        remark = "  (open)" if name in tables.open_questions else ""
        say(f"{name:<23}{value}{remark}")


def _proof_object(proof: Proof, target: Path | None) -> dict[str, Any]:
    def tried(each: Tried) -> dict[str, Any]:
        msds = [
            {"hex": msd.payload.hex(), "mode": msd.mode, "decoded_s": msd.at_s, "rv": msd.rv, "confirmed_by": text}
            for msd, text in zip(each.msds, each.confirmed_by, strict=True)
        ]
        return {
            "file": each.name,
            "msds": msds,
            "error": each.error,
            "compared": each.comparison and asdict(each.comparison),
        }

    first = {"hex": proof.first[1].payload.hex(), "settled_on": proof.first[0]} if proof.first else {"hex": None}
    counts = {
        "uplinks": sum(each.has_uplink for each in proof.tried),
        "decoded": sum(bool(each.msds) for each in proof.tried),
    }
    return {
        "settled": True,
        **_facts(proof.tables),
        "file": target and str(target),
        "left_open": proof.left_open,
        **first,
        **counts,
        "recordings": [*map(tried, proof.tried)],
    }


def _tried_text(tried: Tried) -> str:
    parts = []
    for msd, confirmed_by in zip(tried.msds, tried.confirmed_by, strict=True):
        after_s = (msd.at_sample - msd.start_sample) / SAMPLE_RATE_HZ
        part = f"MSD {after_s:.2f} s after its sync frame, in RV{msd.rv}"
        parts.append(f"{part}, confirmed by {confirmed_by}" if confirmed_by else part)
    if not parts:
        parts.append("NO MSD" if tried.has_uplink else "no uplink")
    if tried.comparison:
        parts.append(str(tried.comparison))
    return f"{tried.name}: {'; '.join(parts)}"


def _say_proof(proof: Proof, target: Path | None, passed_over: list[str]) -> None:
    if proof.first:
        say("\n".join([f"Settled on {proof.first[0]}:", *stage_lines(proof.first[1].stages)]))
    _say_answers(proof.tables)
    say(f"Control words heard: {', '.join(word.name for word in proof.words_heard) or 'none'}")
    for each in proof.tried:
        say(_tried_text(each))
    if passed_over:
        say(f"Neither audio nor text: {', '.join(passed_over)}")
    decoded = sum(bool(each.msds) for each in proof.tried)
    uplinks = sum(each.has_uplink for each in proof.tried)
    saved = f"; saved to {target}" if target else ""
    say(f"{decoded} of {uplinks} uplinks decode. Tables {proof.tables.standing}{saved}")


@command.command()
@tables_option
@json_option
def show(tables_path: str | None, as_json: bool) -> None:
    """Say which tables are in use, and what is still open."""
    tables = load_tables(tables_path)
    if as_json:
        print_json({**_facts(tables), "checked": tables.checked, "default_file": str(default_tables_path())})
        return
    say(f"{'tables':<23}{tables.standing}\n{'default_file':<23}{default_tables_path()}")
    _say_answers(tables)
