"""Runs the commands of docs/guides.md, and looks for the output that it promises."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FIXTURES, ROOT

GUIDES = dict(re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/guides.md").read_text()))


def marks_of(title):
    """Those that run a PSAP share its ports."""
    return [pytest.mark.realtime] if "$ ecall psap run" in GUIDES[title] else []


@pytest.mark.parametrize("title", [pytest.param(title, marks=marks_of(title)) for title in GUIDES])
def test_guide(tmp_path, title):
    lines = "".join(re.findall(r"(?s)```console\n(.*?)```", GUIDES[title])).splitlines()
    (tmp_path / "fixtures").symlink_to(FIXTURES)
    script = [
        "set -e -o pipefail",
        "trap 'kill $(jobs -p) 2>&- || true' EXIT",
        *(line[2:] for line in lines if line[:2] == "$ "),
    ]
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    promised = [".*".join(re.escape(part.strip()) for part in line.split("...")) for line in lines if line[:2] != "$ "]
    assert promised and [line for line in promised if not re.search(line, done.stdout)] == [], done.stdout
