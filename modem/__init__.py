"""The eCall in-band modem of 3GPP TS 26.267. `__all__` is the whole public interface (docs/library.md)."""

from modem.errors import AudioError, EcallError, MsdError, TableError
from modem.fec.tables import CodeTables, lab_tables
from modem.host.tablefiles import load_tables
from modem.link.events import Acknowledged, Event, HigherLayerAcknowledged, MsdReceived
from modem.link.ivs_modem import IvsModem
from modem.link.psap_modem import PsapModem
from modem.link.receiver import Receiver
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
