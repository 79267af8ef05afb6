"""What the bits of a real MSD usually are, field by field (docs/msd.md). The chances are rough guesses for Europe."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Field:
    width: int
    beginnings: dict[str, float]
    """The chance of each, with ? for either bit. What they leave of 1 is the chance of any value at all."""


VERSION_CHANCES = {1: 0.05, 2: 0.25, 3: 0.5}  # the rest is no MSD at all
# Petrol, diesel, natural gas, propane, electric, hydrogen, other.
_FUEL_CHANCES = (0.55, 0.35, 0.03, 0.03, 0.3, 0.02, 0.02)
# Some senders list every fuel, with true or false, where others list just the true ones.
_EVERY_FUEL_CHANCE = 0.2
_MOST_FUELS = 3

_MESSAGE_ID = Field(8, {"00000001": 0.8, "000000": 0.12, "0000": 0.05})
_CONTROL = Field(3, {})
_VIN_CHARACTER = Field(6, {"0": 0.968, "100000": 0.03})
_TIMESTAMP = Field(32, {"0101": 0.08, "0110": 0.4, "0111": 0.4, "1000": 0.07, "00000000": 0.02})  # 2012 to 2046
_LATITUDE = Field(32, {"10001": 0.65, "10000": 0.2, "0111": 0.08, "11111111": 0.05})
_LONGITUDE = Field(32, {"10000": 0.55, "01111": 0.18, "100": 0.12, "011": 0.08, "11111111": 0.05})
_DIRECTION = Field(8, {"0": 0.66, "10": 0.27, "11111111": 0.05})
_DELTA = Field(10, {"10000000": 0.15, "1000": 0.22, "0111": 0.22, "100": 0.1, "011": 0.1})
_OCCUPANTS = Field(8, {"00000": 0.9, "11111111": 0.05})  # if absent, padding takes its place


def layouts() -> Iterator[tuple[float, list[Field]]]:
    """Each with its chance. The number of fuels moves all the later fields."""
    for version, version_chance in VERSION_CHANCES.items():
        for fuel_chance, fuels in _fuel_fields(_FUEL_CHANCES[: 6 + (version > 1)]):
            flags = Field(4, {"0001": 0.55, "0000": 0.15, "010": 0.28})
            flags = flags if version == 3 else Field(6, {"000111": 0.45, "0?0": 0.53})
            vehicle = Field(5 + (version == 3), {"0" * (5 + (version == 3)): 0.7, "00": 0.2, "0": 0.09})
            body = [flags, _MESSAGE_ID, _CONTROL, vehicle, *17 * [_VIN_CHARACTER], *fuels]
            body += [_TIMESTAMP, _LATITUDE, _LONGITUDE, _DIRECTION, *4 * [_DELTA], _OCCUPANTS]
            bits = sum(field.width for field in body)
            size = math.ceil(bits / 8)
            length = [Field(8, {f"{size:08b}": 0.55, f"{size - 1:08b}": 0.15, "001": 0.25})] if version > 1 else []
            rest_of_byte = Field(8 * size - bits, {"0" * (8 * size - bits): 0.7})
            yield version_chance * fuel_chance, [Field(8, {f"{version:08b}": 1}), *length, *body, rest_of_byte]


def _fuel_fields(chances: tuple[float, ...]) -> Iterator[tuple[float, list[Field]]]:
    """Which fuels are listed, then a value for each."""
    kinds = len(chances)
    yield _EVERY_FUEL_CHANCE, [Field(1 + kinds, {"0" + "1" * kinds: 1}), Field(kinds, {"??00?0": 0.9})]
    for count in range(_MOST_FUELS + 1):
        lists = {
            "0" + "".join(bits): math.prod(c if bit == "1" else 1 - c for bit, c in zip(bits, chances, strict=True))
            for bits in itertools.product("01", repeat=kinds)
            if bits.count("1") == count
        }
        total = sum(lists.values())
        listed = Field(1 + kinds, {bits: chance / total for bits, chance in lists.items()})
        yield (1 - _EVERY_FUEL_CHANCE) * total, [listed, Field(count, {"1" * count: 0.9})]
