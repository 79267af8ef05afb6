"""The fixtures `ecall_ivs` and `ecall_psap` (docs/conform.md).

pytest loads this in every project that has ecall-modem installed, so the tester is imported only when a test needs it.
"""

import contextlib
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import pytest

if TYPE_CHECKING:
    from harness.testing import Ivs, Psap

Unit = TypeVar("Unit")

_OPTIONS = {
    "pipe": ("COMMAND", "the unit is this program"),
    "sip": ("ADDRESS", "HOST:PORT at which to take an IVS's calls, or a PSAP's URI"),
    "trigger": ("COMMAND", "makes the IVS call; without it you are asked to, which needs -s"),
    "config": ("FILE", "the tester's configuration"),
    "tables": ("FILE", "the code tables"),
    "profile": ("NAME", "ng, in-band or both"),
}
_FIXTURES = ("ecall_ivs", "ecall_psap")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("ecall", "an eCall unit under test")
    for name, (metavar, text) in _OPTIONS.items():
        group.addoption(f"--ecall-{name}", metavar=metavar, help=text)


@pytest.fixture(scope="session")
def _ecall_ivs(pytestconfig: pytest.Config) -> Iterator["Ivs"]:
    """Open for all tests, since a unit registers only now and then."""
    from harness.testing import open_ivs

    yield from _opened(open_ivs, pytestconfig, list(_OPTIONS))


@pytest.fixture(scope="session")
def _ecall_psap(pytestconfig: pytest.Config) -> Iterator["Psap"]:
    from harness.testing import open_psap

    yield from _opened(open_psap, pytestconfig, [name for name in _OPTIONS if name != "trigger"])


@pytest.fixture
def ecall_ivs(_ecall_ivs: "Ivs") -> "Ivs":
    """The IVS under test."""
    _ecall_ivs.bring_to_rest()
    return _ecall_ivs


@pytest.fixture
def ecall_psap(_ecall_psap: "Psap") -> "Psap":
    """The PSAP under test."""
    return _ecall_psap


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    """Skips a test that the bearer cannot run, and fails one in which the unit died, whatever the test asserted."""
    arguments = getattr(item, "funcargs", {})
    units = [arguments[name] for name in _FIXTURES if name in arguments]
    if not units:
        return (yield)
    from harness.testing import Unsupported

    try:
        return (yield)
    except Unsupported as reason:
        pytest.skip(str(reason))
    finally:
        for unit in units:
            unit.check()


def _opened(
    opener: Callable[..., contextlib.AbstractContextManager[Unit]], config: pytest.Config, names: list[str]
) -> Iterator[Unit]:
    from modem.errors import EcallError

    options: dict[str, Any] = {name: config.getoption(f"ecall_{name}") for name in names}
    with contextlib.ExitStack() as stack:
        try:
            unit = stack.enter_context(opener(**options))
        except EcallError as error:
            advice = "for pytest these options begin with --ecall-"
            raise pytest.fail.Exception(f"{error} ({advice})", pytrace=False) from None
        yield unit
