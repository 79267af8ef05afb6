"""In a field trial the two ends share no network, so the IVS says in its MSD what the PSAP is to do next."""

import enum

from modem.msd.model import Msd

OID = "99.2"  # not registered; only a PSAP in trial mode reads it


class StepOrder(enum.Enum):
    """The values are the additional data."""

    RESEND = b"\x01"
    CALL_BACK = b"\x02"

    @classmethod
    def in_msd(cls, msd: Msd) -> "StepOrder | None":
        if msd.oid != OID or not msd.test_call:
            return None
        return next((order for order in cls if order.value == msd.additional_data), None)
