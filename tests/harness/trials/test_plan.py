"""Plans and case lists as people save them."""

import pytest

from harness.trials.plan import read_plan
from modem import EcallError
from modem.errors import InputWarning
from tests.support import FIXTURES

AWKWARD = FIXTURES / "awkward"


def test_cases_called_total_on_their_own_lines():
    plan = read_plan(AWKWARD / "cases-plan.toml")
    assert ([case.name for case in plan.case], plan.call_count) == (["Harbour", "Average", "Total", "Worst"], 20)
    assert {(case.line.codec, case.line.fading, case.line.snr_db) for case in plan.case} == {("amr-4.75", "rural", -12)}


def test_all_that_a_sheet_does_not_use_is_named(tmp_path):
    text = "Our trial\nname;site;driver;repetitions\nK\xf6ln;Dom;Al;2\n# not today\nTotal;;;2\n"
    (tmp_path / "c.csv").write_bytes(text.encode("cp1252"))
    (tmp_path / "p.toml").write_text('cases_csv = "c.csv"')
    with pytest.warns(InputWarning) as notes:
        assert [case.name for case in read_plan(tmp_path / "p.toml").case] == ["K\xf6ln"]
    said = " ".join(str(each.message) for each in notes)
    assert all(word in said for word in ("Windows-1252", "Our trial", "driver", "not today", "Total"))


@pytest.mark.parametrize(
    "name", ["\u041c\u043e\u0441\u043a\u0432\u0430".encode("cp1251"), "K\xf6ln".encode() + b"\xe9"]
)
def test_another_code_page_is_not_taken_for_excels(tmp_path, name):
    (tmp_path / "c.csv").write_bytes(b"name\n" + name)
    (tmp_path / "p.toml").write_text('cases_csv = "c.csv"')
    with pytest.raises(EcallError, match="line 2: this is not UTF-8"):
        read_plan(tmp_path / "p.toml")
