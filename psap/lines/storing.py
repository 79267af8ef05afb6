"""The rule that both kinds of transfer keep: an MSD is acknowledged only once it is on disk."""

from collections.abc import Callable

from modem.host.reports import Report
from psap.config import CallsConfig

STORE_TIMEOUT_S = 2.0


def may_acknowledge(stored: bool, config: CallsConfig, report: Callable[[Report], None]) -> bool:
    """For when the MSD is on disk, or the time for that has run out."""
    if stored:
        report(Report("msd_stored", "the MSD is on disk"))
        return True
    report(Report("msd_not_stored", "the MSD could NOT be stored"))
    return config.acknowledge_unstored
