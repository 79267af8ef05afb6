"""How the arrays of a table set are to be read. None of this is confirmed, so `ecall tables check` settles it."""

import itertools
from dataclasses import dataclass, fields

import numpy as np

from modem.arrays import Indexes
from modem.errors import TableError
from modem.fec.sizes import CODE_BITS, INFO_BITS, TAIL_BITS

# The kernels keep the code buffer in this order, whatever order the tables index it in.
_PART_BITS = {
    "systematic": INFO_BITS,
    "tail1": TAIL_BITS,
    "tail2": TAIL_BITS,
    "parity1": INFO_BITS + TAIL_BITS,
    "parity2": INFO_BITS + TAIL_BITS,
}

CHOICES: dict[str, tuple[str, ...]] = {
    "bit_order": ("top-first", "bottom-first"),
    "crc_coefficients": ("highest-first", "lowest-first"),
    "crc_bits": ("highest-first", "lowest-first"),
    "trellis_index": ("2*state+input", "state+8*input"),
    "interleaver_direction": ("read", "write"),
    "buffer_order": (*(",".join(order) for order in itertools.permutations(_PART_BITS)), "interlaced"),
}


@dataclass(frozen=True)
class Conventions:
    """One value from CHOICES for each field; the defaults are the likeliest."""

    bit_order: str = CHOICES["bit_order"][0]
    crc_coefficients: str = CHOICES["crc_coefficients"][0]
    crc_bits: str = CHOICES["crc_bits"][0]
    trellis_index: str = CHOICES["trellis_index"][0]
    interleaver_direction: str = CHOICES["interleaver_direction"][0]
    buffer_order: str = CHOICES["buffer_order"][0]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            choices = CHOICES[field.name]
            if value not in choices:
                raise TableError(f"{field.name} is {value!r}; expected a value such as {choices[0]} or {choices[-1]}")


def kernel_positions(buffer_order: str) -> Indexes:
    """For each place in a code buffer of this order, the same bit's place in the kernels' buffer."""
    ends = np.cumsum(list(_PART_BITS.values()))
    parts = dict(zip(_PART_BITS, np.split(np.arange(CODE_BITS), ends[:-1]), strict=True))
    if buffer_order != "interlaced":
        return np.concatenate([parts[name] for name in buffer_order.split(",")])
    # TS 25.212: (systematic, parity 1, parity 2) for each step, then each encoder's (tail, parity) pairs.
    body = np.column_stack([parts[name][:INFO_BITS] for name in ("systematic", "parity1", "parity2")])
    tails = [np.column_stack([parts[f"tail{n}"], parts[f"parity{n}"][INFO_BITS:]]) for n in (1, 2)]
    return np.concatenate([block.ravel() for block in (body, *tails)])
