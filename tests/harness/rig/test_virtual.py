"""Both services at the quick pace, on the virtual clock."""

import numpy as np
import pytest

from tests.support import virtual_bench


@pytest.mark.parametrize("modem", [True, False])
def test_the_quick_services_keep_tones_from_the_cabin_and_a_plain_caller_waits_only_t4(tmp_path, modem):
    bench = virtual_bench(tmp_path)
    bench.use_pace("quick")
    with bench:
        bench.perform("mute-uplink", 99 * (not modem))
        bench.perform("crash")
        times, loudest = {}, 0
        while bench.now < 8:
            times = {each.name: each.at_s for each in bench.step()} | times
            loudest = max(loudest, np.abs(bench.played("ivs")).max())
    assert times["operator"] - times["answered"] == pytest.approx(4 if modem else 5, abs=0.15)
    assert loudest < 1500


def test_a_fresh_msd_and_a_clear_down_at_the_quick_pace(ecall, tmp_path):
    steps = (("crash", None), ("request-msd", "psap operator"), ("clear-down", "ivs msd_made MSD 2"))
    expected = ["ivs voice_on", "ivs msd_made MSD 2", "psap msd_stored", "ivs clearing", "psap ended normal"]
    lines = (
        f'[[step]]\naction = "{action}"\n' + f'when = "{when}"\nafter_s = 4\n' * bool(when) for action, when in steps
    )
    (tmp_path / "own.toml").write_text(f'expect = {expected}\nnever = ["ivs timer_expired"]\n{"".join(lines)}')
    assert ecall("rig", "--virtual", "--pace", "quick", "--scenario", tmp_path / "own.toml", "--json").json["passed"]
