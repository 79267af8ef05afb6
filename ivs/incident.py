"""A triggered call, and its file, which lets it outlive a crash or a power cut."""

import contextlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

from ivs.trial import TrialOrder
from modem.errors import EcallError
from modem.host.files import read_text, write_durably
from modem.msd.model import Msd
from modem.msd.objects import msd_from_object, msd_to_object

FILE_FORMAT = "ecall-modem incident"
FILE_VERSION = 1


@dataclass(frozen=True)
class Incident:
    """What a trigger set off."""

    msd: Msd
    """As at the trigger, with the identifier of the next MSD to send."""
    pending: bool = True
    """The PSAP has still to be reached."""
    trial: TrialOrder | None = None


class IncidentFile:
    """Holds the latest incident that is not a trial's."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "incident.json"

    def save(self, incident: Incident | None) -> None:
        if incident and incident.trial:
            return
        body = None
        if incident:
            body = {"pending": incident.pending, "msd": msd_to_object(incident.msd)}
        write_durably(self._path, json.dumps({"format": FILE_FORMAT, "version": FILE_VERSION, "incident": body}))

    def load(self) -> Incident | None:
        """A file that cannot be read is set aside, and the error says where."""
        if not os.path.exists(self._path):
            return None
        try:
            content = json.loads(read_text(self._path))
            if content["version"] != FILE_VERSION:
                raise ValueError(f"version {content['version']}")
            body = content["incident"]
            return Incident(msd_from_object(body["msd"]), bool(body["pending"])) if body else None
        except (ValueError, KeyError, TypeError, RecursionError, EcallError) as error:
            kept = self._path
            with contextlib.suppress(OSError):  # the disk may be read-only
                kept = self._path.replace(self._path.with_suffix(".unreadable"))
            raise EcallError(f"the stored call cannot be read ({error}); it is kept as {kept}") from None
