"""The product as users get it, and as people read it."""

import json
import re
import shutil
import site
import subprocess
import sys
import tomllib

import pytest

import modem
from harness.cli import COMMANDS
from tests.support import EXAMPLE, FIXTURES, ROOT


@pytest.mark.builds
def test_a_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path):
    leave_out = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leave_out)
    quick = {"PATH": "/usr/bin:/bin", "CFLAGS": "-O0"}
    subprocess.run([sys.executable, "-m", "build", "-n", source], check=True, capture_output=True, env=quick)
    shutil.unpack_archive(next((source / "dist").glob("*.whl")), tmp_path / "installed", "zip")
    shutil.rmtree(source)
    # Without `site`, the checkout's editable install is out of reach, but the dependencies are not.
    path = ":".join([str(tmp_path / "installed"), *site.getsitepackages()])
    command = [sys.executable, "-S", "-m", "harness", "demo", "--json", "--tables", "lab"]
    done = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": path}, capture_output=True, check=True)
    assert json.loads(done.stdout)["delivered"]
    for package in ("modem", "ivs", "psap", "harness"):
        files = (path for path in (ROOT / package).rglob("*") if path.is_file() and path.suffix not in (".so", ".pyc"))
        assert [path for path in files if not (tmp_path / "installed" / path.relative_to(ROOT)).exists()] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_is_in_the_docs(ecall, name):
    assert "Usage: ecall" in ecall(name, "--help").out
    assert f"`ecall {name}" in (ROOT / "docs/commands.md").read_text()


def test_the_library_page_runs_and_names_the_whole_interface(capsys):
    page = (ROOT / "docs/library.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "ECALLEXAMPLE02020" in capsys.readouterr().out
    assert [name for name in modem.__all__ if f"`{name}" not in page] == []


def test_output_for_people(ecall, tmp_path):
    (tmp_path / "in.csv").write_text("x_m,y_m,range_m,aoa_deg\n0,0,100,90")
    recording, data = FIXTURES / "gsm610.wav", ("--data", tmp_path / "data")
    expected = {
        ("msd", "decode", EXAMPLE.hex()): "52.221230, 5.238700 (trusted)",
        ("decode", recording): "hears sync frame",
        ("psap", "ingest", recording, *data): "with 1 MSD",
        ("psap", "calls", *data): "ECALLEXAMPLE02020",
        ("tables", "show"): "lab",
        ("locate", tmp_path / "in.csv"): "x_m 100.0",
        ("study", "hdop", "--out", tmp_path): "1.24",
        ("rig", "--virtual"): "delivered 1",
    }
    assert [command for command, words in expected.items() if words not in ecall(*command).out] == []


def test_every_link_and_path_in_the_docs_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        text = page.read_text()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
            assert target.exists() and anchor in [
                "",
                *(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings),
            ], (page, name, anchor)
        paths = re.findall(r"`((?:modem|ivs|psap|harness|tests)/[\w/*-]+\.\w+)`", text)
        assert [path for path in paths if not any(ROOT.glob(path))] == []


def test_a_configuration_is_printed_as_understood(ecall, tmp_path):
    (tmp_path / "a.toml").write_text('DATA = "calls"\n[[line]]\nmodule = { port = "p", pin = "4711" }')
    printed = tomllib.loads(ecall("config", tmp_path / "a.toml").out)
    assert (printed["data"], printed["line"][0]["module"]["pin"], printed["pace"]) == (
        str(tmp_path / "calls"),
        "(hidden)",
        "standard",
    )


def test_the_shell_completes_commands():
    environment = {"_ECALL_COMPLETE": "bash_complete", "COMP_WORDS": "ecall psap rec", "COMP_CWORD": "2"}
    done = subprocess.run([sys.executable, "-m", "harness"], env=environment, cwd=ROOT, capture_output=True, text=True)
    assert "recover" in done.stdout


def test_a_vehicle_does_not_load_the_decoder_but_anyone_may_ask_for_it():
    program = """
import sys, ivs.run, modem
assert "modem.fec.harq" not in sys.modules
assert set(modem.__all__) <= set(dir(modem))
assert not hasattr(modem, "Modem")
from modem import *
assert (PsapModem.__name__, Receiver.__name__) == ("PsapModem", "Receiver")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
