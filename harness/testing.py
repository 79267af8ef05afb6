"""For users' own tests of an IVS or a PSAP (docs/conform.md). `__all__` is the whole public interface."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from harness.conform.bearers import reach
from harness.conform.call import Call, SipMessage
from harness.conform.ivs_under_test import Ivs, IvsCall
from harness.conform.judging import PROFILES
from harness.conform.psap_under_test import Psap, PsapCall
from harness.conform.selection import check_profile
from harness.conform.settings import ConformConfig
from harness.conform.tester import NoCall, Tester, Unsupported
from modem.errors import EcallError
from modem.host.config import read_config
from modem.host.tablefiles import load_tables

__all__ = ["Call", "Ivs", "IvsCall", "NoCall", "Psap", "PsapCall", "SipMessage", "Unsupported", "open_ivs", "open_psap"]


@contextlib.contextmanager
def open_ivs(
    *,
    pipe: str | None = None,
    sip: str | None = None,
    trigger: str | None = None,
    config: str | PathLike[str] | None = None,
    tables: str | None = None,
    profile: str | None = None,
) -> Iterator[Ivs]:
    """The arguments are the options of `ecall conform ivs`."""
    settings = _read(config)
    if trigger:
        settings = replace(settings, tester=replace(settings.tester, trigger=trigger))
    with _tester(reach.Way("ivs", pipe, sip), settings, tables, profile) as tester:
        with contextlib.closing(Ivs(tester)) as ivs:
            yield ivs
        ivs.check()


@contextlib.contextmanager
def open_psap(
    *,
    pipe: str | None = None,
    sip: str | None = None,
    config: str | PathLike[str] | None = None,
    tables: str | None = None,
    profile: str | None = None,
) -> Iterator[Psap]:
    """The arguments are the options of `ecall conform psap`."""
    with _tester(reach.Way("psap", pipe, sip), _read(config), tables, profile) as tester:
        with contextlib.closing(Psap(tester)) as psap:
            yield psap
        psap.check()


def _read(config: str | PathLike[str] | None) -> ConformConfig:
    return read_config(Path(config), ConformConfig) if config else ConformConfig()


@contextlib.contextmanager
def _tester(way: reach.Way, config: ConformConfig, tables: str | None, profile: str | None) -> Iterator[Tester]:
    if profile not in (None, *PROFILES):
        raise EcallError(f"the profile {profile!r} is none of {', '.join(PROFILES)}")
    code_tables = load_tables(tables)
    with contextlib.ExitStack() as stack:
        reached = reach.open_bearer(stack, way, config, _say)
        bearer = reached.bearer
        stack.callback(bearer.telephone.close)
        check_profile(profile, bearer.shows, bearer.name)
        tester = Tester(bearer, code_tables, reached.config, plays_vehicle=way.side == "psap", profile=profile)
        tester.get_ready()
        yield tester


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
