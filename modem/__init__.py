"""The eCall in-band modem of 3GPP TS 26.267. `__all__` is the whole public interface (docs/library.md)."""

import importlib
from typing import TYPE_CHECKING

from modem.errors import AudioError, EcallError, MsdError, TableError
from modem.fec.tables import CodeTables, lab_tables
from modem.host.tablefiles import load_tables
from modem.link.events import Acknowledged, Event, HigherLayerAcknowledged, MsdReceived
from modem.link.ivs_modem import IvsModem
from modem.msd.codec import decode_msd, encode_msd
from modem.msd.model import Msd

__all__ = [
    "Acknowledged",
    "AudioError",
    "CodeTables",
    "EcallError",
    "Event",
    "HigherLayerAcknowledged",
    "IvsModem",
    "Msd",
    "MsdError",
    "MsdReceived",
    "PsapModem",
    "Receiver",
    "TableError",
    "decode_msd",
    "encode_msd",
    "lab_tables",
    "load_tables",
]

# These bring the uplink's decoder with them, for which a vehicle has no use. So they are loaded when first asked for.
_LOADED_ON_USE = {"PsapModem": "modem.link.psap_modem", "Receiver": "modem.link.receiver"}

if TYPE_CHECKING:
    from modem.link.psap_modem import PsapModem
    from modem.link.receiver import Receiver
else:

    def __getattr__(name: str) -> type:
        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module 'modem' has no attribute {name!r}")
        return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)

    def __dir__() -> list[str]:
        return [*globals(), *_LOADED_ON_USE]
