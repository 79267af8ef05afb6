"""Users' own tests: the public calls on each bearer, and the pytest plugin."""

import re
import subprocess
import sys

import pytest

from harness import testing
from harness.conform.tester import Tester as Loop
from harness.conform.units import OurIvs
from tests.harness.conform.benches import CONFIG, on_a_pipe, on_the_virtual_rig
from tests.support import LAB, ROOT

PAGE = (ROOT / "docs/conform.md").read_text()
EXAMPLES = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
OURS = f"{sys.executable} -m harness pipe"


def example(name):
    names = {}
    exec(EXAMPLES, names)
    return names[name]


def users_pytest(folder, tests, *options):
    (folder / "test_mine.py").write_text(tests)
    command = [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def ready(bearer, config, side):
    loop = Loop(bearer, LAB, config, plays_vehicle=side == "psap")
    loop.get_ready()
    return testing.Ivs(loop) if side == "ivs" else testing.Psap(loop)


@pytest.mark.parametrize("sip", [False, True])
@pytest.mark.parametrize(
    ("side", "name"),
    [
        ("ivs", "test_it_calls_again_after_a_drop"),
        ("ivs", "test_a_new_msd_has_the_next_identifier"),
        ("psap", "test_it_takes_a_robust_transmission"),
    ],
)
def test_the_pages_examples_run_on_a_module_and_on_sip(tmp_path, side, name, sip):
    with on_the_virtual_rig(tmp_path, side, sip) as (bearer, config):
        example(name)(ready(bearer, config, side))


def test_the_pages_examples_run_under_pytest_on_a_pipe(tmp_path):
    output = users_pytest(tmp_path, EXAMPLES, "--ecall-pipe", f"{OURS} ivs", "-k", "not robust")
    assert "1 passed, 1 skipped" in output
    assert "a call cannot be waited for on a pipe" in output


def test_a_unit_that_dies_fails_a_test_that_asserts_only_absence(tmp_path):
    mine = "def test_quiet(ecall_ivs):\n c = ecall_ivs.trigger()\n c.answer()\n c.wait(2)\n assert not c.heard('SEND')"
    output = users_pytest(tmp_path, mine, "--ecall-pipe", "false")
    assert "1 failed" in output
    assert "died with status 1" in output
    assert "these options begin with --ecall-" in users_pytest(tmp_path, mine)


def test_without_pytest():
    with testing.open_psap(pipe=f"{OURS} psap") as psap:
        call = psap.call()
        assert call.push()
        assert not call.acknowledged
        with pytest.raises(testing.Unsupported, match="needs SIP"):
            call.send_by_info()
        with pytest.raises(ValueError, match="SEND"):
            call.send("HELLO")


def test_messages_keep_their_grid_when_the_tester_is_held_up():
    ivs = ready(on_a_pipe(lambda: OurIvs(LAB)), CONFIG, "ivs")
    call = ivs.trigger()
    call.answer()
    call.send("START", 2)
    for _ in range(3):
        call._tester._tick()
    call.send("START", 3)
    call.hang_up()
    starts = call.trace.downlink.said("START")
    assert len(starts) >= 3
    assert {(said.sample - starts[0].sample) % 3200 for said in starts} == {0}
    assert call.trace.late_frames == 3


def test_the_page_names_the_whole_interface():
    assert [name for name in testing.__all__ if f"`{name}" not in PAGE] == []
