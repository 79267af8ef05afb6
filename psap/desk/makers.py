"""The maker that a VIN's first characters stand for."""

from functools import lru_cache

from modem.errors import require


@lru_cache(maxsize=1000)
def maker_of(vin: str) -> str | None:
    vininfo = require("vininfo", "psap")
    try:
        maker = str(vininfo.Vin(vin).manufacturer)
    except vininfo.VininfoException:
        return None
    return None if maker == "UnsupportedBrand" else maker
