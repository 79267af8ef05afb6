"""The commands that add calls and MSDs to a store, from files."""

import signal
from pathlib import Path

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option, warn
from harness.cli.recording_options import headerless_options
from harness.cli.store_options import filter_from, filter_options, opened, psap_config, store_options
from modem.audio.files.guess import likeliest_form
from modem.audio.files.recordings import Headerless, find_recordings
from modem.capture.pcap import is_capture
from modem.capture.reader import Capture
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.process import sole_owner
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import no_crc_advice
from psap.incidents.incident import CallView, Incident
from psap.incidents.objects import call_object
from psap.ingest.capture import ingest_capture
from psap.ingest.recording import Ingested
from psap.ingest.recording import ingest as ingest_file
from psap.ingest.recover import recover as recover_calls
from psap.ingest.redecode import redecode as redecode_call
from psap.store import damage
from psap.store.database import Store


@click.command()
@click.argument("paths", metavar="FILE...", type=PATH, nargs=-1, required=True)
@store_options
@headerless_options
@tables_option
@json_option
def ingest(
    paths: tuple[Path, ...],
    data: Path | None,
    config_path: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """File recordings, or folders of them, as calls. The same audio twice is one call."""
    config = psap_config(config_path, data)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
    tables = load_tables(tables_path or config.tables)
    failed = False
    found = False
    with opened(config) as store:
        for file in [file for path in paths for file in find_recordings(path)]:
            try:
                result = _ingest(store, file, tables, Headerless(rate, channels, encoding))
            except AudioError as error:
                result = Ingested([], False, False, error)
            for call in result.calls:
                found = found or bool(call.msds)
                if as_json:
                    view = store.view(call.id) or CallView(call, Incident([call]))
                    print_json({**call_object(view), "file": str(file), "new": result.new})
                else:
                    filed = "filed" if result.new else "was already filed"
                    say(f"{file}: {filed} as {call.id} with {len(call.msds)} MSD (tables {tables.label})")
            if result.sync_without_crc:
                warn(f"{file}: {no_crc_advice(tables)}")
            if result.problem:
                warn(result.problem)
                failed = True
    return 2 if failed else int(not found)


def _ingest(store: Store, file: Path, tables: CodeTables, headerless: Headerless) -> Ingested:
    if not is_capture(file):
        return ingest_file(store, file, tables, likeliest_form(file, headerless, tables))
    capture = Capture(file)
    result = ingest_capture(store, capture, tables)
    for note in capture.notes:
        warn(f"{file}: {note}")
    if not (result.calls or result.problem):
        warn(f"{file}: no eCall; ecall decode lists its streams")
    return result


@click.command()
@store_options
@filter_options
@tables_option
@json_option
def redecode(
    data: Path | None,
    config_path: Path | None,
    since: str | None,
    until: str | None,
    vin: str,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Decode again the recordings of calls that gave no valid MSD, and add what they give now."""
    config = psap_config(config_path, data)
    tables = load_tables(tables_path or config.tables)
    tried = 0
    mended = 0
    failed = False
    with opened(config, create=False) as store:
        for listed in store.every_call(filter_from(since, until, vin)):
            if listed.ended is None or not listed.recording or any(stored.vin for stored in listed.msds):
                continue
            if store.is_shared and not store.recording_path(listed.recording).exists():  # it is another node's
                continue
            try:
                added = redecode_call(store, listed, tables)
            except AudioError as error:
                warn(f"call {listed.id}: {error}")
                failed = True
                continue
            tried += 1
            view = store.view(listed.id) if added else None
            if view:
                mended += 1
                if as_json:
                    print_json({**call_object(view), "added": added})
                else:
                    say(f"{listed.id}: {added} MSD added")
    warn(f"{mended} of {tried} calls gained an MSD under the tables {tables.label}")
    return 2 if failed else int(not mended)


@click.command()
@store_options
@tables_option
@json_option
def recover(data: Path | None, config_path: Path | None, tables_path: str | None, as_json: bool) -> None:
    """After damage to the store, bring back what its file, the log and the recordings still hold."""
    config = psap_config(config_path, data)
    if not config.data.is_dir():
        raise EcallError(f"{config.data} holds no call store; name the folder that `ecall psap run` uses")
    if damage.damage_in(config.data):
        with sole_owner(config.data, "PSAP"):
            damage.set_aside_if_damaged(config.data)
    with opened(config) as store:
        counts = recover_calls(store, load_tables(tables_path or config.tables))
    if as_json:
        print_json(counts)
    else:
        say(", ".join(f"{name.replace('_', ' ')}: {n}" for name, n in counts.items()))
