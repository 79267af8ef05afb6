"""The forms of +CEER."""

import pytest

from modem.telephone.at.causes import read_cause


@pytest.mark.parametrize(
    ("report", "number"),
    [
        *(
            (form, 16)
            for form in ("Normal call clearing", '"Normal Call Clearing"', "Cause:16", "8,16,0", "1,16", "16")
        ),
        *(("Normal, unspecified", 31), ("16,38,0", 38), ("Abnormal clearing", None), ("No report", None), ("", None)),
    ],
)
def test_forms_of_a_cause(report, number):
    assert read_cause(" " + report)[1] == number
