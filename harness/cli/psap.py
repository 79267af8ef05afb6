import contextlib
import itertools
import math
import signal
import time
from dataclasses import replace
from importlib import resources
from pathlib import Path

import click

from harness.cli.common import PATH, Number, json_option, options, print_json, say, tables_option, warn
from harness.cli.outputs import Output, check_suffix
from harness.cli.recording_options import headerless_options
from modem.audio.guess import likeliest_form
from modem.audio.pcap import is_capture
from modem.audio.recordings import Headerless, find_recordings
from modem.errors import AudioError, EcallError
from modem.host.config import read_config
from modem.host.files import text_output
from modem.host.process import sole_owner
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import no_crc_advice
from modem.msd.codec import decode_msd
from modem.telephone.capture.reader import Capture
from psap.config import PsapConfig, TrunkConfig, default_data_folder
from psap.store import damage
from psap.store import export as exports
from psap.store.chores import DAY_S
from psap.store.database import Filter, Store
from psap.store.ingest import ingest as ingest_file
from psap.store.ingest_capture import ingest_capture
from psap.store.records import CallRecord, call_object, iso_time, parse_time
from psap.store.recover import recover as recover_calls
from psap.store.redecode import redecode as redecode_call

_ROW = "{:<28} {:<20} {:<16} {:>4}  {:<15} {:<18} {}"
store_options = options(
    click.option("--data", type=PATH, metavar="DIR", help="The store; by default the configuration's, or your own."),
    click.option("--config", "config_path", type=PATH, help="Start from: ecall psap example"),
)
_filter_options = options(
    click.option("--since", metavar="TIME", help="ISO 8601; UTC unless it says otherwise."),
    click.option("--until", metavar="TIME", help="A bare date includes that day."),
    click.option("--vin", default="", help="A VIN, or its beginning."),
)


def psap_config(config_path: Path | None, data: Path | None) -> PsapConfig:
    config = read_config(config_path, PsapConfig) if config_path else PsapConfig()
    return replace(config, data=data) if data else config


def _filter(since: str | None, until: str | None, vin: str) -> Filter:
    return Filter(parse_time(since) if since else -math.inf, parse_time(until, True) if until else math.inf, vin)


@click.group("psap")
def command() -> None:
    """The answering point, its desk and its store."""


@command.command()
@store_options
@click.option("--demo", is_flag=True, help="Take simulated calls instead of a sound card's.")
@click.option("--sip", multiple=True, metavar="HOST:PORT", help="Answer SIP here, on UDP and TCP.")
@click.option("--allow", multiple=True, metavar="NETWORK", help="A peer that may call; by default only loopback.")
@click.option("--max-calls", type=click.IntRange(1, 5000), help="SIP calls at once; by default 250.")
@click.option("--port", type=click.IntRange(0, 65535), help="The desk's; 0 picks a free one.")
@tables_option
@json_option
def run(
    data: Path | None,
    config_path: Path | None,
    demo: bool,
    sip: tuple[str, ...],
    allow: tuple[str, ...],
    max_calls: int | None,
    port: int | None,
    tables_path: str | None,
    as_json: bool,
) -> None:
    """Answer calls, and serve the operator's desk."""
    from psap.run import run as run_service

    config = psap_config(config_path, data)
    if given := {key: value for key, value in {"listen": sip, "allow": allow, "max_calls": max_calls}.items() if value}:
        if not (sip or config.sip):
            raise EcallError("--allow and --max-calls go with --sip HOST:PORT, or with a [sip] table")
        config = replace(config, sip=replace(config.sip or TrunkConfig(), **given))  # type: ignore[arg-type]
    config = config if port is None else replace(config, desk=replace(config.desk, port=port))
    tables = load_tables(tables_path or config.tables)
    if demo and sip:
        raise EcallError("--demo takes only simulated calls, so it does not go with --sip")
    if not demo:
        run_service(config, tables, as_json)
        return
    from harness.rig.demo import demo_config, demo_devices

    config = replace(demo_config(config), data=data or default_data_folder().with_name("psap-demo"))
    run_service(config, tables, as_json, lambda _: demo_devices(tables, seed=int(time.time())))


@command.command()
def example() -> None:
    """Print a commented configuration."""
    click.echo(resources.files("psap").joinpath("example.toml").read_text(), nl=False)


@command.command()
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
    tables, failed, found = load_tables(tables_path or config.tables), False, False
    with contextlib.closing(Store(config.data)) as store:
        for file in [file for path in paths for file in find_recordings(path)]:
            try:
                if is_capture(file):
                    result = ingest_capture(store, capture := Capture(file), tables)
                    for note in (*capture.notes, *["no eCall; ecall decode lists its streams"] * (not result.calls)):
                        warn(f"{file}: {note}")
                else:
                    result = ingest_file(
                        store, file, tables, likeliest_form(file, Headerless(rate, channels, encoding), tables)
                    )
                for call in result.calls:
                    found |= bool(call.msds)
                    if as_json:
                        print_json({**call_object(call), "file": str(file), "new": result.new})
                    else:
                        filed = "filed" if result.new else "was already filed"
                        say(f"{file}: {filed} as {call.id} with {len(call.msds)} MSD (tables {tables.label})")
                if result.sync_without_crc:
                    warn(f"{file}: {no_crc_advice(tables)}")
                if result.damage:
                    raise result.damage
            except AudioError as error:
                warn(error)
                failed = True
    return 2 if failed else int(not found)


@command.command()
@store_options
@_filter_options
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
    tables, tried, mended, failed = load_tables(tables_path or config.tables), 0, 0, False
    with contextlib.closing(Store(config.data, create=False)) as store:
        for listed in store.every_call(_filter(since, until, vin)):
            if listed.ended is None or not listed.recording or any(stored.vin for stored in listed.msds):
                continue
            try:
                call, added = redecode_call(store, listed.id, tables)
            except AudioError as error:
                warn(f"call {listed.id}: {error}")
                failed = True
                continue
            tried, mended = tried + 1, mended + bool(added)
            if added:
                print_json({**call_object(call), "added": added}) if as_json else say(f"{call.id}: {added} MSD added")
    warn(f"{mended} of {tried} calls gained an MSD under the tables {tables.label}")
    return 2 if failed else int(not mended)


@command.command()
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
    with contextlib.closing(Store(config.data)) as store:
        counts = recover_calls(store, load_tables(tables_path or config.tables))
    print_json(counts) if as_json else say(", ".join(f"{name.replace('_', ' ')}: {n}" for name, n in counts.items()))


@command.command()
@store_options
@_filter_options
@click.option("--limit", type=click.IntRange(1), help="Only the newest of them.")
@json_option
def calls(
    data: Path | None,
    config_path: Path | None,
    since: str | None,
    until: str | None,
    vin: str,
    limit: int | None,
    as_json: bool,
) -> int:
    """List stored calls, newest first."""
    count = 0
    with contextlib.closing(Store(psap_config(config_path, data).data, read_only=True)) as store:
        for count, call in enumerate(itertools.islice(store.every_call(_filter(since, until, vin)), limit), 1):
            if as_json:
                print_json(call_object(call) | store.annotations(call.id))
                continue
            if count == 1:
                say(_ROW.format("Call", "Started (UTC)", "Caller", "MSDs", "Kind", "VIN", "Position"))
            say(_row(call))
    if not count:
        warn("no calls")
    return int(not count)


def _row(call: CallRecord) -> str:
    msd = next((decode_msd(stored.payload) for stored in reversed(call.msds) if stored.vin), None)
    kind = "TEST " * msd.test_call + ("automatic" if msd.automatic else "manual") if msd else ""
    place = "{:.6f}, {:.6f}".format(*msd.position_deg) if msd and msd.position_deg else "unknown"
    return _ROW.format(
        call.id, iso_time(call.started)[:19], call.caller, len(call.msds), kind, msd.vin if msd else "", place
    )


@command.command()
@store_options
@_filter_options
@click.option("--format", "kind", type=click.Choice(exports.FORMATS, False), help="By default from -o, or else csv.")
@click.option("-o", "--out", type=Output(), help="By default standard output.")
def export(
    data: Path | None,
    config_path: Path | None,
    since: str | None,
    until: str | None,
    vin: str,
    kind: str | None,
    out: Path | None,
) -> None:
    """Write stored calls as CSV, JSON or GeoJSON."""
    if out and not kind:
        check_suffix(out, [f".{each}" for each in exports.FORMATS])
    kind = kind or (out.suffix[1:].lower() if out else "") or "csv"
    encoding = "utf-8-sig" if kind == "csv" else "utf-8"  # Excel needs the mark
    with contextlib.closing(Store(psap_config(config_path, data).data, read_only=True)) as store:
        listed = exports.annotated_calls(store, _filter(since, until, vin))
        with text_output(out, encoding, 0o600) as stream:
            exports.export(listed, kind, stream)


@command.command()
@click.argument("target", metavar="DIR", type=Output())
@store_options
@json_option
def backup(target: Path, data: Path | None, config_path: Path | None, as_json: bool) -> None:
    """Copy the store and its recordings, even while the PSAP runs. The copy is itself a data folder."""
    with contextlib.closing(Store(psap_config(config_path, data).data, read_only=True)) as store:
        count = store.backup(target)
    print_json({"calls": count, "folder": str(target)}) if as_json else say(f"{count} calls copied to {target}")


@command.command()
@click.option("--older-than-days", "days", type=Number(0), required=True)
@store_options
@json_option
def purge(days: float, data: Path | None, config_path: Path | None, as_json: bool) -> None:
    """Remove calls that were filed longer ago than this, with their recordings."""
    with contextlib.closing(Store(psap_config(config_path, data).data, create=False)) as store:
        count = store.purge(time.time() - days * DAY_S)
    print_json({"removed": count}) if as_json else say(f"{count} calls removed")
