"""What SIGHUP does: takes the operators and the allow list from the configuration as it is now."""

from collections.abc import Callable
from dataclasses import fields, replace

from modem.errors import EcallError
from modem.host.reports import Report
from psap.config import PsapConfig
from psap.service import PsapService


def reload(service: PsapService, read_again: Callable[[], PsapConfig] | None) -> Report:
    """Nothing changes unless all of it is good."""
    if read_again is None:
        return Report("reload_failed", "there is nothing to reload, since the PSAP was started without --config")
    try:
        written = read_again()
        config = _with_access_of(written, service.config)
        service.change_access(config)
    except EcallError as error:
        service.reload_problem = f"the configuration was not reloaded, so the old operators and peers stay: {error}"
        return Report("reload_failed", service.reload_problem)
    service.reload_problem = None
    text = f"reloaded {len(config.operator)} operators and the allow list"
    others = [each.name for each in fields(config) if getattr(config, each.name) != getattr(written, each.name)]
    if others:
        text += f"; the other changes need a restart: {', '.join(others)}"
    return Report("reloaded", text, {"operators": len(config.operator), "need_restart": others})


def _with_access_of(written: PsapConfig, running: PsapConfig) -> PsapConfig:
    """Raises EcallError if that leaves an address on which we still listen open to anybody."""
    sip = running.sip
    if sip and written.sip:
        sip = replace(sip, allow=written.sip.allow)
    desk = replace(running.desk, token=written.desk.token)
    if (running.operator or running.desk.token) and not (written.operator or desk.token):
        raise EcallError("it has no operator and no desk.token, which would open the desk to all; restart for that")
    return replace(running, operator=written.operator, desk=desk, sip=sip)
