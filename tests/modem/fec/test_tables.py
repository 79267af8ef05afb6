import contextlib
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from modem import CodeTables, TableError, load_tables
from modem.fec import rom
from modem.fec.conventions import CHOICES, Conventions
from modem.host.tablefiles import source_in_archive
from modem.link.contact.symbols import solve
from tests.modem.strangers import zipped
from tests.support import EXAMPLE, FIXTURES, LAB, made_up_tables, rom_source, sent, through

MADE_UP = made_up_tables(1)
TWO_WAY = [name for name, choices in CHOICES.items() if len(choices) == 2]


def under(conventions):
    """The made-up tables as a sender with these conventions holds them, and as the importer first reads them."""
    trellis = {}
    if conventions.trellis_index == "state+8*input":
        trellis = {name: getattr(LAB, name)[::2] + getattr(LAB, name)[1::2] for name in ("next_state", "parity")}
    truth = replace(MADE_UP, conventions=conventions, **trellis)
    return truth, rom.tables_from_arrays(rom.parse_arrays(rom_source(truth)), "imported")


@pytest.mark.parametrize("choice", range(0, 32, 3))
def test_check_settles_each_combination_of_conventions(choice):
    values = {name: CHOICES[name][choice >> bit & 1] for bit, name in enumerate(TWO_WAY)}
    truth, imported = under(Conventions(**values, buffer_order=CHOICES["buffer_order"][choice * 39 % 121]))
    likelihoods = (np.eye(8)[truth.code.symbols(EXAMPLE)[:2].ravel()] * 0.992 + 0.001).astype(np.float32)
    readings = solve(imported, tuple(range(8)), likelihoods, lambda payload: False).readings
    assert {(each.payload, each.symbol_map) for each in readings} == {(EXAMPLE, tuple(range(8)))}
    # Two tails that happen to be equal cannot be told apart, and both readings must then be given.
    conventions = {each.tables.conventions for each in readings}
    assert truth.conventions in conventions
    assert len({replace(each, buffer_order="interlaced") for each in conventions}) == 1


def test_import_check_and_decode_with_the_default_file(ecall, tmp_path):
    truth, _ = under(Conventions(bit_order="bottom-first", interleaver_direction="write"))
    archive, call = tmp_path / "26268.zip", tmp_path / "call.wav"
    archive.write_bytes(zipped(**{"readme.doc": "x", "code.zip": zipped(**{"c/ecall_rom.c": rom_source(truth)})}))
    soundfile.write(call, through(sent(tables=truth), codec="amr-7.4"), 8000)
    under_lab = ecall("decode", call)
    assert under_lab.status == 1
    assert "3GPP tables" in under_lab.err
    assert "ecall tables import" in under_lab.err
    assert ecall("tables", "import", tmp_path).status == 0
    assert "tables check" in ecall("decode", call).err
    assert ecall("tables", "check", call, "--json").json["conventions"]["bit_order"] == "bottom-first"
    line = ecall("decode", call, "--json").json
    assert (line["hex"], line["tables"]) == (EXAMPLE.hex(), load_tables().label)


def test_check_changes_nothing_when_no_convention_fits(ecall, tmp_path):
    path = tmp_path / "tables.json"
    path.write_text(MADE_UP.to_json())
    assert ecall("tables", "check", FIXTURES / "gsm610.wav", "--tables", path).status == 1
    assert load_tables(path) == MADE_UP


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_source_as_people_save_it(ecall, tmp_path, encoding):
    source = tmp_path / "ecall_rom.c"
    source.write_bytes(("/* \xa9 */\n" + rom_source(MADE_UP)).replace("\n", "\r\n").encode(encoding))
    assert ecall("tables", "import", source, "-o", tmp_path / "t").status == 0
    assert load_tables(tmp_path / "t").fingerprint == MADE_UP.fingerprint


def test_a_different_waveform_is_reported(ecall, tmp_path):
    source = tmp_path / "ecall_rom.c"
    source.write_text(rom_source(MADE_UP) + f"\nconst Int16 m4smp_ulPulse[16] = {{{'1,' * 16}}};")
    assert "m4smp_ulPulse is not the waveform" in ecall("tables", "import", source).err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: zipped(**{"a.zip": zipped(**{"b.zip": zipped(**{"c.zip": zipped(x="")})})}), "deep"),
        (lambda: zipped(**{"ecall_rom.c": bytes(5 << 20)}), "limit"),
        (lambda: zipped(other="x"), "no ecall_rom.c"),
        (lambda: zipped(other="x")[:20], "damaged"),
        (lambda: rom_source(MADE_UP)[:9000].encode(), "cut short"),
        (lambda: rom_source(MADE_UP).replace(" 1147,", " 0,", 1).encode(), "no permutation"),
        (lambda: rom_source(MADE_UP).replace(" 1147,", " system(1),", 1).encode(), "not a plain whole number"),
    ],
)
def test_bad_sources_are_refused(ecall, tmp_path, content, cause):
    (tmp_path / "source").write_bytes(content())
    assert ecall("tables", "import", tmp_path / "source", "-o", tmp_path / "t").refused(cause)
    assert not (tmp_path / "t").exists()


def test_a_version_1_file_opens_and_a_later_one_is_refused():
    assert load_tables(FIXTURES / "formats/tables-v1.json").code.symbols(EXAMPLE).tobytes() == (
        MADE_UP.code.symbols(EXAMPLE).tobytes()
    )
    with pytest.raises(TableError, match="newer"):
        CodeTables.from_json(json.dumps(json.loads(LAB.to_json()) | {"version": 3}))


@given(st.integers(0, 60000), st.text(max_size=8), st.binary(max_size=8))
def test_parsers_raise_only_their_own_error(place, text, data):
    source, stored = rom_source(MADE_UP), MADE_UP.to_json()
    archive = zipped(**{"ecall_rom.c": "x" * 50})
    cut = place % len(archive)
    for parse, expected in itertools.chain(
        [(lambda: rom.tables_from_arrays(rom.parse_arrays(source[:place] + text + source[place:]), "x"), CodeTables)],
        [(lambda: CodeTables.from_json(stored[:place] + text + stored[place:]), CodeTables)],
        [(lambda: source_in_archive(archive[:cut] + data + archive[cut + len(data) :]), bytes)],
    ):
        with contextlib.suppress(TableError):
            assert isinstance(parse(), expected)
