"""Code tables as a value: what TS 26.267 leaves to TS 26.268, with the CRC, the trellis and the air format."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property

import numpy as np

from modem.arrays import Indexes
from modem.errors import TableError
from modem.fec.code import UplinkCode
from modem.fec.conventions import CHOICES, Conventions, kernel_positions
from modem.fec.lab import lab_arrays
from modem.fec.sizes import CODE_BITS, CRC_BITS, INFO_BITS, RV_BITS, RV_COUNT, STATES, TAIL_BITS
from modem.phy.air import Air

FILE_FORMAT = "ecall-modem tables"
FILE_VERSION = 2
# What only a recording can settle.
AIR_QUESTIONS = ("fast_symbols", "fast_layout", "robust_symbols", "robust_layout", "control_words")
QUESTIONS = (*CHOICES, *AIR_QUESTIONS)
# A version 1 file was checked under the usual format, and did not note what stayed open.
_SETTLED_IN_VERSION_1 = (*CHOICES, "fast_symbols", "fast_layout")

# Field: (its name in ecall_rom.c, number of values, largest value).
ARRAYS = {
    "scrambler": ("scramblingSeq", INFO_BITS, 1),
    "interleaver": ("interleaverSeq", INFO_BITS, INFO_BITS - 1),
    "rv_indexes": ("redVerIndex", RV_COUNT * RV_BITS, CODE_BITS - 1),
    "crc_polynomial": ("crcPolynomial", CRC_BITS + 1, 1),
    "next_state": ("stateTrans", 2 * STATES, STATES - 1),
    "parity": ("outputParity", 2 * STATES, 1),
}


@dataclass(frozen=True)
class CodeTables:
    """A validated table set. Get one from `lab_tables` or `load_tables`."""

    name: str
    scrambler: tuple[int, ...] = field(repr=False)
    interleaver: tuple[int, ...] = field(repr=False)
    rv_indexes: tuple[int, ...] = field(repr=False)
    crc_polynomial: tuple[int, ...] = field(repr=False)
    next_state: tuple[int, ...] = field(repr=False)
    parity: tuple[int, ...] = field(repr=False)
    conventions: Conventions = field(default_factory=Conventions)
    checked: bool = False
    """Whether a recording has given a good CRC under this set."""
    air: Air = field(default_factory=Air, repr=False)
    settled: tuple[str, ...] = ()
    """Those of QUESTIONS that recordings have answered."""

    def __post_init__(self) -> None:
        for attribute, (c_name, size, largest) in ARRAYS.items():
            values = getattr(self, attribute)
            if len(values) != size:
                raise TableError(f"{c_name} has {len(values)} values; it needs {size}")
            if {*map(type, values)} == {int} and min(values) >= 0 and max(values) <= largest:
                continue
            for place, value in enumerate(values):
                if type(value) is not int or not 0 <= value <= largest:
                    raise TableError(f"{c_name}[{place}] is {value!r}; it must be a whole number from 0 to {largest}")
        if not set(self.settled) <= set(QUESTIONS):
            raise TableError(f"settled may name only {', '.join(QUESTIONS)}")
        if len(set(self.interleaver)) != INFO_BITS:
            raise TableError("interleaverSeq is no permutation: an index appears twice")
        if not self.crc_polynomial[0] == self.crc_polynomial[-1] == 1:
            raise TableError("crcPolynomial must start and end with 1")
        for rv in range(RV_COUNT):
            if len(set(self.rv_indexes[rv * RV_BITS : (rv + 1) * RV_BITS])) < INFO_BITS:
                raise TableError(f"redVerIndex row {rv} has fewer than {INFO_BITS} different indexes")
        _check_trellis(*self.trellis)

    @cached_property
    def fingerprint(self) -> str:
        """Eight hex digits that differ between table sets, conventions and air format included."""
        content = [*(getattr(self, attribute) for attribute in ARRAYS), asdict(self.conventions)]
        content += [] if self.air == Air() else [self.air.to_object()]  # so that those of version 1 stay as they were
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:8]

    @cached_property
    def is_lab(self) -> bool:
        """True for the built-in stand-in under any name, since no other maker's equipment can decode it."""
        return all(getattr(self, name) == lab_arrays()[name] for name in ("scrambler", "rv_indexes"))

    @property
    def label(self) -> str:
        """How reports name this set."""
        built_in = self.name == "lab" and self.fingerprint == lab_tables().fingerprint
        return self.name if built_in else f"{self.name} ({self.fingerprint})"

    @property
    def proved(self) -> bool:
        """By a recording. No recording can prove the lab tables, which are nobody else's."""
        return self.checked and not self.is_lab

    @property
    def standing(self) -> str:
        """The label, and whether the set is proved."""
        return f"{self.label}, {'proved' if self.proved else 'not proved'} by a recording"

    @property
    def open_questions(self) -> tuple[str, ...]:
        return tuple(name for name in QUESTIONS if name not in self.settled)

    @cached_property
    def code(self) -> UplinkCode:
        """The encoder and decoder for these tables, with the conventions resolved."""
        rules = self.conventions
        interleaver = np.array(self.interleaver)
        coefficients = self.crc_polynomial[:: 1 if rules.crc_coefficients == "highest-first" else -1]
        return UplinkCode(
            scrambler=np.array(self.scrambler, np.uint8),
            interleaver=interleaver if rules.interleaver_direction == "read" else np.argsort(interleaver),
            sent_positions=kernel_positions(rules.buffer_order)[np.array(self.rv_indexes)],
            crc_polynomial=int("".join(map(str, coefficients)), 2),
            next_state=self._by_state(self.next_state),
            parity=self._by_state(self.parity),
            top_bit_first=rules.bit_order == "top-first",
            crc_highest_first=rules.crc_bits == "highest-first",
        )

    @property
    def trellis(self) -> tuple[Indexes, Indexes]:
        """The next state and the parity, by state and input."""
        return self._by_state(self.next_state), self._by_state(self.parity)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "code"}  # the kernel cannot be pickled

    def _by_state(self, flat: tuple[int, ...]) -> Indexes:
        if self.conventions.trellis_index == "2*state+input":
            return np.array(flat).reshape(STATES, 2)
        return np.array(flat).reshape(2, STATES).T

    def to_json(self) -> str:
        """The table file's text."""
        content = {"format": FILE_FORMAT, "version": FILE_VERSION, "name": self.name}
        content |= {attribute: getattr(self, attribute) for attribute in (*ARRAYS, "checked", "settled")}
        content |= {"conventions": asdict(self.conventions), "air": self.air.to_object()}
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str) -> "CodeTables":
        """Read a table file's text."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FILE_FORMAT:
            raise TableError("this is no table file; make one with: ecall tables import SOURCE -o FILE")
        if content.get("version") not in (1, FILE_VERSION):
            raise TableError(f"table file version {content.get('version')!r} needs a newer ecall-modem")
        try:
            first = content["version"] == 1
            return cls(
                name=str(content["name"]),
                conventions=Conventions(**content["conventions"]),
                checked=bool(content["checked"]),
                air=Air() if first else Air.from_object(content["air"]),
                settled=(_SETTLED_IN_VERSION_1 if content["checked"] else ()) if first else tuple(content["settled"]),
                **{attribute: tuple(content[attribute]) for attribute in ARRAYS},
            )
        except (KeyError, TypeError) as error:
            raise TableError(f"the table file is damaged at {error}; import the tables again") from error


@cache
def lab_tables() -> CodeTables:
    """The built-in table set. Only ecall-modem understands an MSD coded with it."""
    return CodeTables("lab", **lab_arrays(), conventions=Conventions(), checked=True, air=Air(), settled=())


def _check_trellis(next_state: Indexes, parity: Indexes) -> None:
    """Require what the kernels rely on: a linear code that any state can leave for state 0 within the tail."""
    branches = np.arange(2 * STATES)
    for name, table in (("stateTrans", next_state.ravel()), ("outputParity", parity.ravel())):
        if np.any(table[branches[:, None] ^ branches] != table[:, None] ^ table):
            raise TableError(f"{name} is not the trellis of a linear code")
    reaches_zero = np.arange(STATES) == 0
    for _ in range(TAIL_BITS):
        reaches_zero = np.any(reaches_zero[next_state], axis=1)
    if not reaches_zero.all() or np.any(np.bincount(next_state.ravel(), minlength=STATES) != 2):
        raise TableError(f"stateTrans cannot bring every state to 0 in {TAIL_BITS} steps")
    if not parity[:, 0].any():
        raise TableError("outputParity does not depend on the state")
