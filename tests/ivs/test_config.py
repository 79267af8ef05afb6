import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivs.config import IvsConfig
from modem import EcallError
from modem.host.config import read_config
from psap.config import PsapConfig
from tests.support import FIXTURES, LAB, ROOT, made_up_tables

EXAMPLE = (ROOT / "ivs/example.toml").read_text()
WORKING = EXAMPLE.replace('# number = ""', 'number = "+44 7700 900456"')


def read(folder, text, encoding="utf-8", schema=IvsConfig):
    (folder / "config.toml").write_bytes(text.encode(encoding, "replace"))
    return read_config(folder / "config.toml", schema)


def uncommented(text):
    return re.sub(r"(?m)^# (?!cecall|pcm_port)(\[|\w+ = )", r"\1", text)


def test_every_key_of_the_examples_is_real(tmp_path):
    assert read(tmp_path, uncommented(WORKING)).can.occupants.id == 0x3A0
    text = uncommented((ROOT / "psap/example.toml").read_text())
    text = text.replace('token = ""', f'token = "{16 * "y"}"', 1).replace('""', f'"{16 * "x"}"')
    assert read(tmp_path, text, schema=PsapConfig).webhook[0].secret == 16 * "x"


def test_version_1_configurations_open():
    assert read_config(FIXTURES / "formats/ivs-v1.toml", IvsConfig).button.line == 17
    assert read_config(FIXTURES / "formats/psap-v1.toml", PsapConfig).retention_days == 90


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_as_people_save_them(tmp_path, encoding):
    saved = WORKING.replace("\n", "\r\n").replace("[vehicle]\r\nvin", "[Vehicle]\r\nVIN")
    assert read(tmp_path, saved, encoding) == read(tmp_path, WORKING)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("number =", "# number =", "no default"),
        ("# baud", "buad", r"line 30: module.buad: unknown key; did you mean baud\?"),
        ("# baud = 115200", 'baud = "fast"', "line 30: module.baud: it must be a whole number"),
        ("# push = true", "push = True", "line 21.*lower case"),
        ("ECALLEXAMPLE02020", "SHORT", "17 digits"),
        ("+44 7700 900456", "4567;\\rATH", "no telephone number"),
        ('# pin = "1234"', "pin = '1\";+CFUN=0'", "4 to 8 digits"),
        ("+44 7700 900456", "112", "emergency services"),
        ('number = "+44 7700 900456"', "cecall = 2", "emergency services"),
        ("version = 1", "version = 2", "reads version 1"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(EcallError, match=message):
        read(tmp_path, WORKING.replace(old, new, 1))


def test_emergency_calls_are_always_refused_with_lab_tables(tmp_path):
    """Only the configuration is read here; there is no module to dial with."""
    live = read(tmp_path, EXAMPLE.replace("# cecall = 0", "cecall = 3\nlive_emergency_calls = true"))
    live.check_tables(made_up_tables(1))
    for tables in (LAB, made_up_tables(1, scrambler=LAB.scrambler, rv_indexes=LAB.rv_indexes)):
        with pytest.raises(EcallError, match="lab tables"):
            live.check_tables(tables)


@given(
    st.integers(0, 60),
    st.sampled_from(["1", "-1e999", "nan", "[]", "[[1]]", "{}", "{a=1}", "true", '""', "1979-05-27", "9" * 5000])
    | st.text(max_size=6),
)
def test_any_value_gives_a_configuration_or_our_error(tmp_path_factory, line, value):
    lines = uncommented(WORKING).split("\n")
    place = [number for number, text in enumerate(lines) if re.match(r"\w+ =", text)]
    place = place[line % len(place)]
    lines[place] = f"{lines[place].partition('=')[0]}= {value}"
    with contextlib.suppress(EcallError):
        assert isinstance(read(tmp_path_factory.mktemp("config"), "\n".join(lines)), IvsConfig)
