"""First contact, with made-up archives and senders."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from modem import CodeTables, IvsModem, MsdReceived, PsapModem, TableError, load_tables
from modem.fec.tables import QUESTIONS
from modem.link.contact.symbols import _checks_on, _shortest_check
from modem.phy.air import Air
from modem.phy.waveforms import FAST, Message
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.modem.strangers import Stranger, zipped
from tests.support import EXAMPLE, FIXTURES, LAB, heard, made_up_tables, payloads, sent, through, virtual_bench

RANDOM, OTHER = (np.random.default_rng(seed).bytes(140) for seed in (1, 2))


def imported(ecall, folder, stranger, waveforms=False):
    (folder / "rom.c").write_text(stranger.rom(waveforms))
    assert ecall("tables", "import", folder / "rom.c", "-o", folder / "tables.json").status == 0
    return folder / "tables.json"


def recorded(path, audio, codec="amr-12.2", **faults):
    soundfile.write(path, through(np.pad(audio, (1234, 2400)), codec=codec, **faults), 8000)
    return path


def ours(ecall, tables, payload, *flags):
    path = tables.with_name("ours.wav")
    assert ecall("modulate", "--msd", payload.hex(), "--rvs", 8, "-o", path, "--tables", tables, *flags).status == 0
    return soundfile.read(path, dtype="int16")[0]


@pytest.mark.parametrize("seed", range(6))
def test_one_call_settles_a_random_combination(ecall, tmp_path, seed):
    stranger, codec, payload = (
        Stranger.seeded(seed),
        ["amr-12.2", "gsm-fr"][seed // 2 % 2],
        [EXAMPLE, RANDOM][seed % 3 == 0],
    )
    tables = imported(ecall, tmp_path, stranger)
    call = recorded(
        tmp_path / "call.wav", stranger.uplink(payload), codec, inverted=seed == 1, clock_ppm=300 * (seed == 2)
    )
    still_open = set(ecall("tables", "check", call, "--tables", tables, "--json").json["open_questions"])
    assert still_open - {"buffer_order"} == {
        "robust_symbols",
        "robust_layout",
        "control_words",
        *["bit_order"] * (payload is RANDOM),
    }
    settled, truth = load_tables(tables), stranger.tables
    truth = replace(
        truth,
        conventions=replace(
            truth.conventions,
            **{name: getattr(settled.conventions, name) for name in still_open & {*vars(truth.conventions)}},
        ),
    )
    stranger = replace(stranger, tables=truth)
    assert payloads(heard(through(np.pad(stranger.uplink(OTHER), 800), codec=codec), settled)) == [OTHER]
    assert np.array_equal(ours(ecall, tables, OTHER), stranger.uplink(OTHER, 8))


def slipped(audio, at):
    return np.delete(audio, slice(at, at + 160))


def checked(ecall, folder, *recordings):
    """Against the lab tables, which the sender has too."""
    paths = [recorded(folder / f"{number}.wav", audio, "alaw") for number, audio in enumerate(recordings)]
    result = ecall("tables", "check", *paths, "--tables", "lab", "-o", folder / "tables.json", "--json").json
    return result, load_tables(folder / "tables.json").air.fast


@pytest.mark.parametrize("at", [2100, 3500, 12000], ids=["first mute", "first data", "RV's end"])
def test_a_slip_is_no_dialect(ecall, tmp_path, at):
    result, mode = checked(ecall, tmp_path, slipped(sent(lead=0), at))
    assert mode == FAST
    assert "slip" in result["left_open"]["fast_layout"]


def test_a_slip_that_spoils_the_decoding_is_not_blamed_on_the_tables(ecall, tmp_path):
    path = recorded(tmp_path / "call.wav", slipped(sent(lead=0), 6500), "alaw")
    outcome = ecall("tables", "check", path, "--tables", "lab", "--json")
    assert (outcome.status, outcome.json["cause"]) == (1, "too damaged")


def test_a_clean_recording_settles_what_a_slipped_one_cannot(ecall, tmp_path):
    result, mode = checked(ecall, tmp_path, slipped(sent(lead=0), 3500), sent(OTHER))
    assert mode == FAST
    assert "fast_layout" not in result["open_questions"]


def test_two_recordings_settle_a_longer_first_mute_part(ecall, tmp_path):
    theirs = replace(FAST, mute_frames=(FAST.mute_frames[0] + 1, *FAST.mute_frames[1:3], FAST.mute_frames[3] - 1))
    result, mode = checked(ecall, tmp_path, sent(mode=theirs), sent(OTHER, mode=theirs))
    assert mode == theirs
    assert "fast_layout" not in result["open_questions"]


@pytest.mark.parametrize("order", ["<i2", ">i2"])
def test_the_archive_of_reference_recordings(ecall, tmp_path, order):
    stranger = replace(
        Stranger.seeded(11), pulse=(0, -100, 400, -900, -1500, 8000, 14000, 8000, -1500, -900, 400, -100, 0)
    )
    tables, msds = imported(ecall, tmp_path, stranger), [np.random.default_rng(n).bytes(140) for n in range(5)]
    lines = [{"codec": "amr-12.2"}, {"codec": "gsm-fr", "frame_loss": 0.05}, {"codec": "amr-4.75"}, {"frame_loss": 1}]
    audio = {
        f"t_pcmulout{n}.pcm": through(np.pad(stranger.uplink(msds[n], 4, n == 2), 999), **line)
        for n, line in enumerate(lines)
    }
    audio["ivs/t_pcmulin.inp"] = np.pad(stranger.uplink(msds[4], 2), 320)
    audio["t_pcmdlout1.pcm"] = through(np.concatenate([stranger.message(n) for n in (0, 0, 1, 1, 2, 2, 3, 3, 3)]))
    campaign = f"# id msd\r\n1 {msds[0].hex(' ').upper()}\r\n2 {', '.join(map(str, msds[1]))}\r\n"
    inner = zipped(**{name: each.astype(order).tobytes() for name, each in audio.items()}, **{"campaign.txt": campaign})
    (tmp_path / "26269.zip").write_bytes(zipped(**{"26269.doc": b"\xd0\xcf\x11\xe0" + bytes(9999), "a.zip": inner}))
    result = ecall("tables", "check", tmp_path / "26269.zip", "--tables", tables, "--json").json
    found = [(msd["hex"], msd["confirmed_by"]) for each in result["recordings"] for msd in each["msds"]]
    assert found == [(msds[n].hex(), "campaign.txt" if n < 2 else None) for n in (0, 1, 2, 4)]
    assert (result["open_questions"], result["settled_on"], result["tables_proved"]) == ([], "ivs/t_pcmulin.inp", True)
    assert [each["compared"]["differing"] for each in result["recordings"] if each["compared"]] == [0]
    assert np.array_equal(ours(ecall, tables, OTHER), stranger.uplink(OTHER, 8))
    assert all(np.array_equal(load_tables(tables).air.control.link_message(n), stranger.message(n)) for n in Message)


def test_what_is_settled_stays_so_and_what_is_open_is_named(ecall, tmp_path):
    stranger = Stranger.seeded(5)
    stranger.tables = replace(
        stranger.tables, conventions=replace(stranger.tables.conventions, bit_order="bottom-first")
    )
    tables = imported(ecall, tmp_path, stranger)

    def still_open(audio):
        return set(
            ecall("tables", "check", recorded(tmp_path / "a.wav", audio), "--tables", tables, "--json").json[
                "open_questions"
            ]
        )

    assert {"bit_order", "fast_layout", "robust_symbols"} <= still_open(stranger.uplink(RANDOM, 1))
    assert not {"bit_order", "fast_layout"} & still_open(stranger.uplink(EXAMPLE))
    assert still_open(stranger.uplink(OTHER, 2, robust=True)) == {"control_words"}
    assert still_open(np.concatenate([stranger.message(n) for n in (0, 0, 1, 1, 2, 2, 3, 3, 3)])) == set()
    assert load_tables(tables).conventions == stranger.tables.conventions
    assert np.array_equal(ours(ecall, tables, EXAMPLE, "--robust"), stranger.uplink(EXAMPLE, 8, robust=True))
    assert np.array_equal(ours(ecall, tables, EXAMPLE), stranger.uplink(EXAMPLE, 8))


@pytest.mark.parametrize("what", ["noise", "a voice", "other tables"])
def test_these_settle_nothing_and_change_no_file(ecall, tmp_path, what):
    rng, tables = np.random.default_rng(1), imported(ecall, tmp_path, Stranger.seeded(1))
    vowels = np.convolve(
        np.diff(np.cumsum(1 / (60 + 20 * np.sin(np.arange(40000) / 900))) // 1),
        np.sin(np.arange(60) / 2) * 0.9 ** np.arange(60),
    )
    audio = {
        "noise": rng.normal(0, 3000, 40000),
        "a voice": 9000 * vowels,
        "other tables": Stranger.seeded(2).uplink(EXAMPLE, 3),
    }[what]
    before = tables.read_bytes()
    outcome = ecall(
        "tables", "check", recorded(tmp_path / "a.wav", audio.astype(np.int16)), "--tables", tables, "--json"
    )
    assert (outcome.status, outcome.json["cause"], tables.read_bytes()) == (
        1,
        what if what == "other tables" else "no signal",
        before,
    )
    assert "tables import" not in outcome.err


def test_the_archives_waveforms_are_adopted_at_both_ends(ecall, tmp_path):
    stranger = replace(Stranger.seeded(3), pulse=(0, 0, 0, 0, -6000, 3000, 15000, -9000, 0, 0, 0, 0, 0))
    tables = load_tables(imported(ecall, tmp_path, stranger, waveforms=True))
    assert tables.air.fast.pulse == tuple(stranger.basic(False))
    assert "control_words" in tables.settled
    ivs, psap = IvsModem(tables, EXAMPLE), PsapModem(tables)
    assert np.array_equal(ivs.process(np.zeros(3200))[0], stranger.message(Message.SEND))
    events = [event for _ in range(200) for event in psap.process(ivs.process(psap.upcoming())[0])[1]]
    assert payloads(events) == [EXAMPLE]
    assert "matched filter" in ecall("doctor", "--tables", tmp_path / "tables.json").out


@pytest.mark.parametrize("offset", [1, 2, 3])
def test_the_learned_receiver_keeps_its_gain_under_another_map_and_offset(offset):
    tables = replace(LAB, air=Air(replace(FAST, offset_samples=offset, symbol_map=(3, 1, 7, 0, 2, 6, 5, 4))))
    audio = through(sent(RANDOM, 3, tables=tables), codec="amr-4.75")
    times = [
        next(e.at_s for e in heard(audio, tables, receiver=name) if isinstance(e, MsdReceived))
        for name in ("learned", "matched")
    ]
    assert times[0] < times[1] - 0.5


@pytest.mark.parametrize(
    ("cause", "stage", "audio"),
    [
        ("wrong rate", None, lambda: soxr.resample(sent().astype(np.float32), 8000, 16000)),
        ("wrong rate", None, lambda: soxr.resample(sent().astype(np.float32), 8000, 44100)),
        ("too short", "systematic bits", lambda: sent(RANDOM)[:7000]),
        ("too short", "layout", lambda: sent(RANDOM)[:4500]),
        ("too damaged", None, lambda: through(sent(RANDOM, 1), codec="amr-4.75", snr_db=-3)),
        ("other tables", "parity", lambda: through(sent(tables=made_up_tables(4)))),
        ("other tables", "CRC", lambda: through(sent(tables=replace(LAB, scrambler=LAB.scrambler[::-1])))),
        (
            "other format",
            None,
            lambda: through(sent(tables=replace(LAB, air=Air(replace(FAST, symbol_map=(7, 6, 5, 4, 3, 2, 1, 0)))))),
        ),
        ("only control messages", "layout", lambda: through(np.tile(LAB.air.control.link_message(0), 5))),
    ],
)
def test_decode_says_how_far_it_got_and_why(ecall, tmp_path, cause, stage, audio):
    soundfile.write(tmp_path / "a.wav", audio() / 65536, 8000, "PCM_16")
    outcome = ecall("decode", tmp_path / "a.wav", "--report", tmp_path / "report.json")
    text = (tmp_path / "report.json").read_text()
    (found,) = json.loads(text)["recordings"]
    assert outcome.status == 1
    assert f"likeliest cause: {cause}" in outcome.err
    assert len(found["stages"]) == 8
    assert stage in (None, next((each["name"] for each in found["stages"] if not each["passed"]), None))
    assert len(text) < 2500
    assert EXAMPLE.hex()[4:20] not in text
    assert "ECALLEX" not in text


def test_a_call_with_no_crc_says_so_and_gets_its_msd_once_the_tables_are_mended(ecall, tmp_path):
    theirs = replace(LAB, name="theirs", air=Air(replace(FAST, symbol_map=(1, 0, 3, 2, 5, 4, 7, 6))))
    (tmp_path / "theirs.json").write_text(theirs.to_json())
    bench = virtual_bench(tmp_path)
    bench.configs["ivs"][""]["tables"] = "theirs.json"
    with bench:
        bench.perform("crash")
        assert bench.reaches("psap uplink_lost")
        assert next(Store(tmp_path / "psap").every_call(Filter())).sync_without_crc
    data, tables = ("--data", tmp_path / "psap", "--json"), ("--tables", tmp_path / "tables.json")
    assert ecall("psap", "calls", *data).json["sync_without_crc"]
    assert ecall("psap", "redecode", *data, *tables).status == 1
    assert ecall("tables", "check", tmp_path / "psap/recordings", *tables).status == 0
    assert [ecall("psap", "redecode", *data, *tables).status for _ in range(2)] == [0, 1]
    call = ecall("psap", "calls", *data).json
    assert [msd["vin"] for msd in call["msds"]] == ["ECALLEXAMPLE02020"]
    assert not call["sync_without_crc"]


def test_table_files_of_both_versions_keep_their_fingerprints():
    first, second = (load_tables(FIXTURES / f"formats/tables-v{version}.json") for version in (1, 2))
    assert (first.fingerprint, first.air, CodeTables.from_json(first.to_json())) == ("75a0a1ba", Air(), first)
    assert (second.fingerprint, second.open_questions, second.proved) == ("14eec357", QUESTIONS[-3:], True)
    assert np.array_equal(sent(tables=second)[800:-2400], Stranger.seeded(1).uplink(EXAMPLE))


@given(
    st.sampled_from(["fast", "robust", "control"]),
    st.integers(0, 7),
    st.recursive(st.none() | st.integers() | st.text(max_size=3), st.lists),
)
def test_a_damaged_air_format_is_our_error(part, key, value):
    content = json.loads(LAB.to_json())
    key = list(content["air"][part])[key % len(content["air"][part])]
    content["air"][part][key] = value
    try:
        assert len(sent(tables=CodeTables.from_json(json.dumps(content))))
    except TableError as error:
        assert str(error)


@given(st.randoms(), st.floats(0.05, 1))
def test_every_check_holds_on_a_codeword_and_uses_only_bits_that_were_heard(rng, share):
    codeword = LAB.code.encode(rng.randbytes(140))
    bits = np.column_stack([codeword[:1148], codeword[1154:2302]]).ravel()
    known = np.random.default_rng(rng.getrandbits(32)).random(len(bits)) < np.tile([0.97, share], 1148)
    checks = _checks_on(_shortest_check(LAB), known)
    assert len(checks) >= known.sum() - 1148
    assert not (checks @ bits % 2).any()
    assert not checks[:, ~known].any()
