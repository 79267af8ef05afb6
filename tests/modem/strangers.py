"""Made-up makers of modems. Their transmitter is written from the wire format, sharing no waveform code with ours."""

import io
import zipfile
from dataclasses import dataclass, replace

import numpy as np

from modem.fec.conventions import CHOICES, Conventions, kernel_positions
from tests.support import LAB, made_up_tables, rom_source

PULSE = (40, -200, 560, -991, -1400, 7636, 15000, 7636, -1400, -991, 560, -200, 40)
PN = [1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1]
CHIPS = np.array([-c for c in PN[:12]] + 3 * PN + [-c for c in PN[3:]])
WORDS = ("A72F29841FAB376", "4C41FD66ED27179", "97A8C41FAB37693", "DBE9397946107EA")


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def shapes(basic, count, offset):
    half = [np.roll(basic, offset + n * len(basic) // (count // 2)) for n in range(count // 2)]
    return np.array([*half, *(-each for each in reversed(half))])


def sync(tone_hz, chip=lambda sign: 20000 * sign, between=0):
    preamble = np.full(1568, between)
    preamble[71::22] = [chip(sign) for sign in CHIPS]
    return np.concatenate([np.rint(10000 * np.sin(2 * np.pi * tone_hz / 8000 * np.arange(512))), preamble])


@dataclass
class Stranger:
    tables: object
    order: np.ndarray
    offset: int
    layouts: dict
    """By whether it is robust: the data and the mute frames."""
    control_order: np.ndarray
    pulse: tuple = PULSE

    @classmethod
    def seeded(cls, seed):
        rng = np.random.default_rng(seed)
        conventions = Conventions(**{name: str(rng.choice(choices)) for name, choices in CHOICES.items()})
        tables = made_up_tables(seed, conventions=Conventions())
        if seed % 2:  # its even RVs hold the systematic bits, wherever its buffer has those
            places = np.argsort(kernel_positions(conventions.buffer_order))
            tables = replace(tables, rv_indexes=tuple(places[list(tables.rv_indexes)].tolist()))
        trellis = {name: getattr(LAB, name)[::2] + getattr(LAB, name)[1::2] for name in ("next_state", "parity")}
        tables = replace(tables, conventions=conventions, **(trellis if "8*" in conventions.trellis_index else {}))
        layouts = {
            robust: (
                rng.multinomial(10, [1 / 3] * 3) + (data - 10) // 3 + [0, 0, (data - 10) % 3],
                rng.multinomial(mute, [0.25] * 4),
            )
            for robust, data, mute in ((False, 46, 8), (True, 92, 12))
        }
        return cls(tables, rng.permutation(8), int(rng.integers(16)), layouts, rng.permutation(16))

    def basic(self, robust):
        return np.array([0] * 5 + [*self.pulse] + [0] * 14 if robust else [0] * 3 + [*self.pulse])

    def uplink(self, payload, rvs=2, robust=False):
        (data, mutes), opening = self.layouts[robust], sync(800 if robust else 500)
        alphabet, pieces = shapes(self.basic(robust), 8, self.offset)[self.order], [opening]
        for symbols in self.tables.code.symbols(payload)[:rvs]:
            blocks = np.split(alphabet[symbols].ravel(), 160 * np.cumsum(data)[:2])
            for mute, block in zip(mutes, blocks, strict=False):
                pieces += [np.zeros(160 * mute), block, np.zeros(64), opening[-576:]]
            pieces.append(np.zeros(160 * mutes[3]))
        return np.concatenate(pieces).astype(np.int16)

    def word(self, number):
        alphabet = shapes(np.array([*self.pulse] + [0] * 19), 16, self.offset)[self.control_order]
        return alphabet[[int(digit, 16) for digit in WORDS[number]]].ravel()

    def message(self, number):
        opening = sync(500, lambda sign: 25000 if sign > 0 else -15000, 12000)
        return np.concatenate([opening, np.zeros(480), self.word(number), np.zeros(160)]).astype(np.int16)

    def rom(self, waveforms=False):
        arrays = {"m4smp_ulPulse": self.basic(False), "m8smp_ulPulse": self.basic(True), "syncFrame": sync(500)[480:]}
        arrays["dlPcmData"] = np.concatenate([self.word(number) for number in range(4)])
        more = (
            f"const Int16 {name}[] = {{{', '.join(str(int(x)) for x in values)}}};" for name, values in arrays.items()
        )
        return "\n".join([rom_source(self.tables), *(more if waveforms else ())])
