"""JUnit files, for a CI server."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import junitparser

from modem.host.files import whole_file
from modem.host.reports import printable


@dataclass(frozen=True)
class Case:
    """One check, or one criterion."""

    group: str
    name: str
    failure: str | None = None
    skipped: str | None = None
    details: str = ""
    """Of the failure, or of why it was skipped."""
    output: str = ""


@dataclass(frozen=True)
class Suite:
    name: str
    cases: Sequence[Case]
    properties: Mapping[str, object] | None = None


def write_junit(path: Path, name: str, suites: Sequence[Suite]) -> None:
    """XML cannot hold control characters, so a unit's text is made printable."""
    document = junitparser.JUnitXml(printable(name))
    for suite in suites:
        written = junitparser.TestSuite(printable(suite.name))
        for key, value in (suite.properties or {}).items():
            written.add_property(key, printable(str(value)))
        written.add_testcases([_test_case(case) for case in suite.cases])
        document.add_testsuite(written)
    document.update_statistics()  # type: ignore[no-untyped-call]
    with whole_file(path, 0o644) as scratch:
        document.write(str(scratch))


def _test_case(case: Case) -> junitparser.TestCase:
    written = junitparser.TestCase(printable(case.name), printable(case.group))
    result: junitparser.Failure | junitparser.Skipped | None = None
    if case.failure is not None:
        result = junitparser.Failure(printable(case.failure))
    elif case.skipped is not None:
        result = junitparser.Skipped(printable(case.skipped))
    if result is not None:
        result.text = printable(case.details)
        written.result = [result]
    if case.output:
        written.system_out = printable(case.output)
    return written
