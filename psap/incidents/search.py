"""What a search for calls asks for."""

import math
import re
from dataclasses import dataclass

FEWEST_NATIONAL_DIGITS = 7


@dataclass(frozen=True)
class Filter:
    """Calls are listed newest first."""

    since: float = -math.inf
    until: float = math.inf
    vin: str = ""
    """A whole VIN, its beginning or its end. A call without data is found under the VIN that it borrows."""
    before: str | None = None
    """Only calls that are listed after the one with this id."""
    caller: str = ""
    """Some digits of the number, in any spelling."""

    @property
    def vin_part(self) -> str:
        return "".join(self.vin.split()).upper()

    @property
    def digits(self) -> str:
        """Without the zeros that depend on where it is dialled from. Any other text is looked for as it is."""
        if not re.fullmatch(r"[-+ ()./0-9]*", self.caller):
            return self.caller
        return re.sub(r"[^0-9]", "", self.caller.replace("(0)", "")).lstrip("0") or self.caller

    def admits(self, started: float, vins: str, caller: str) -> bool:
        """All but `before`. The store's index asks the same in SQL."""
        part = self.vin_part
        if part and not any(vin.startswith(part) or vin.endswith(part) for vin in vins.split()):
            return False
        return self.since <= started < self.until and self.admits_caller(caller)

    def admits_caller(self, caller: str) -> bool:
        """A number that is stored without its country code is found with one too."""
        national = caller.lstrip("0")
        is_national = caller.startswith("0") and len(national) >= FEWEST_NATIONAL_DIGITS
        return self.digits in caller or (is_national and self.digits.endswith(national))
