"""Solves for the map from bits to symbols, among all 40,320, together with the code's conventions.

Each constituent code gives parity checks that span a few bits. Under the right map and conventions nearly all of
them hold, and under any other about half. Whether a check holds is a product of three factors, one for each bit of a
symbol, so every map is scored at once. That needs no knowledge of the MSD. The best are then decoded: the CRC picks
its own two conventions, the parity bits rank what is left, and an MSD that makes sense gives the bit order.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from modem.arrays import Floats, Indexes
from modem.errors import TableError
from modem.fec.acceptance import Heard, convincing, evidence_bits
from modem.fec.conventions import CHOICES, kernel_positions
from modem.fec.harq import Attempt
from modem.fec.sizes import BITS_PER_SYMBOL, CODE_BITS, INFO_BITS, STATES, TAIL_BITS
from modem.fec.tables import CodeTables
from modem.msd.codec import is_whole_msd

# The best of all maps and conventions scores about 5.5 by chance.
CONVINCING_Z = 6.5
WORTH_DECODING_Z = 4.5
NEARLY_BEST_SHARE = 0.85
MOST_DECODED = 150
MOST_CHECKS = 400
# Readings whose evidence is this close cannot be told apart.
TIE_BITS = 4.0
_PARITY_STARTS = (INFO_BITS + 2 * TAIL_BITS, 2 * INFO_BITS + 3 * TAIL_BITS)
_SPAN = TAIL_BITS + 1

SymbolMap = tuple[int, ...]


@dataclass(frozen=True)
class Reading:
    tables: CodeTables
    symbol_map: SymbolMap
    payload: bytes


@dataclass(frozen=True)
class Solution:
    parity_z: float
    systematic_bits: int
    """Heard, under the likeliest buffer order."""
    readings: list[Reading]
    """All that pass the CRC, and explain the symbols equally well."""


def solve(tables: CodeTables, present_map: SymbolMap, by_shape: Floats, is_known: Callable[[bytes], bool]) -> Solution:
    """`is_known` says whether these bytes are known to have been sent."""
    ranked = sorted(_ranked(tables, by_shape), key=lambda each: -each[0])
    least_z = max(WORTH_DECODING_Z, NEARLY_BEST_SHARE * ranked[0][0])
    present = {name: getattr(tables.conventions, name) for name in ranked[0][1]}
    fits: list[tuple[float, Reading]] = []
    for _, conventions, symbol_map in [
        (0, present, present_map),
        *(each for each in ranked[:MOST_DECODED] if each[0] >= least_z),
    ]:
        fits += _decoded(_under(tables, **conventions), symbol_map, by_shape)
    strongest = max((evidence for evidence, _ in fits), default=0)
    best = list(dict.fromkeys(reading for evidence, reading in fits if evidence > strongest - TIE_BITS))
    best = (
        [each for each in best if is_known(each.payload)]
        or [each for each in best if is_whole_msd(each.payload)]
        or best
    )
    sent = kernel_positions(ranked[0][1]["buffer_order"])[list(tables.rv_indexes[: BITS_PER_SYMBOL * len(by_shape)])]
    return Solution(ranked[0][0], len(set(sent[sent < INFO_BITS].tolist())), best)


def _under(tables: CodeTables, **conventions: str) -> CodeTables:
    return replace(tables, conventions=replace(tables.conventions, **conventions))


def _decoded(tables: CodeTables, symbol_map: SymbolMap, by_shape: Floats) -> Iterator[tuple[float, Reading]]:
    code = tables.code
    heard = Heard(np.ascontiguousarray(by_shape[:, list(symbol_map)]), code.positions[: len(by_shape)])
    bits = next(Attempt(code, heard, padding=True).candidates(iterative=True, ordered=False))
    codeword = code.turbo.encode(bits)
    if not convincing(codeword, code.payload(bits), heard):
        return
    evidence = evidence_bits(codeword, heard)
    names = ("crc_coefficients", "crc_bits")
    for values in itertools.product(*(CHOICES[name] for name in names)):
        if (checked := _under(tables, **dict(zip(names, values, strict=True)))).code.crc_passes(bits):
            for reading in (_under(checked, bit_order=order) for order in CHOICES["bit_order"]):
                yield evidence, Reading(reading, symbol_map, reading.code.payload(bits))


def _ranked(tables: CodeTables, by_shape: Floats) -> Iterator[tuple[float, dict[str, str], SymbolMap]]:
    """For each reading of the trellis, interleaver and buffer, its two best maps. They are often complements."""
    maps = _all_maps()[0]
    scorer = _Scorer(tables, by_shape)
    interleaver = np.array(tables.interleaver)
    for indexing in CHOICES["trellis_index"]:
        try:
            check = _shortest_check(_under(tables, trellis_index=indexing))
        except TableError:
            continue
        for order in CHOICES["buffer_order"]:
            places = np.argsort(kernel_positions(order))
            systematic = places[:INFO_BITS]
            (first, second) = (places[at : at + INFO_BITS] for at in _PARITY_STARTS)
            for direction, permutation in zip(
                CHOICES["interleaver_direction"], (interleaver, np.argsort(interleaver)), strict=True
            ):
                scores = scorer.score(check, systematic, first), scorer.score(check, systematic[permutation], second)
                z = (scores[0][0] + scores[1][0]) / np.sqrt(scores[0][1] + scores[1][1] + 1e-9)
                conventions = {"trellis_index": indexing, "interleaver_direction": direction, "buffer_order": order}
                yield from (
                    (float(z[each]), conventions, tuple(maps[each].tolist())) for each in np.argpartition(z, -2)[-2:]
                )


@cache
def _all_maps() -> tuple[Indexes, Indexes, Indexes]:
    """Each map; the 70 ways in which one bit can depend on the shape; and each map's place among triples of those."""
    maps = np.array(list(itertools.permutations(range(8))))
    bits = np.argsort(maps, axis=1)[:, None, :] >> np.array([2, 1, 0])[:, None] & 1
    patterns, chosen = np.unique(bits @ (1 << np.arange(8)), return_inverse=True)
    ways = patterns[:, None] >> np.arange(8) & 1
    places = np.ravel_multi_index(tuple(chosen.reshape(-1, BITS_PER_SYMBOL).T), (len(ways),) * BITS_PER_SYMBOL)
    return maps, ways, np.asarray(places)


def _shortest_check(tables: CodeTables) -> int:
    """A sum over four steps that is 0 on every path. Bit 2t stands for input t, and the next for its parity."""
    next_state, parity = tables.trellis
    paths = []
    for state, inputs in itertools.product(range(STATES), itertools.product((0, 1), repeat=_SPAN)):
        path = 0
        for step, bit in enumerate(inputs):
            path = path | (bit | int(parity[state, bit]) << 1) << 2 * step
            state = int(next_state[state, bit])
        paths.append(path)
    holding = (mask for mask in range(1, 4**_SPAN) if not any((mask & path).bit_count() & 1 for path in paths))
    return min(holding, key=int.bit_count)


class _Scorer:
    def __init__(self, tables: CodeTables, by_shape: Floats) -> None:
        # For each place in the buffer, its surest hearing: which bit of which shape, and how far to trust that.
        trust = np.repeat(np.log(np.clip((8 * by_shape.max(axis=1) - 1) / 7, 1e-3, 1)), BITS_PER_SYMBOL)
        unknowns = (by_shape.argmax(axis=1)[:, None] + 8 * np.arange(BITS_PER_SYMBOL)).ravel()
        surest_last = np.argsort(trust)
        places = np.array(tables.rv_indexes[: len(trust)])[surest_last]
        self._rows = np.zeros((CODE_BITS, 8 * BITS_PER_SYMBOL + 1), np.float32)
        self._rows[places] = np.column_stack([np.eye(8 * BITS_PER_SYMBOL)[unknowns], trust])[surest_last]
        self._scores: dict[tuple[int, bytes, bytes], tuple[Floats, float]] = {}

    def score(self, check: int, inputs: Indexes, parities: Indexes) -> tuple[Floats, float]:
        """For each map, the checks that hold less those that do not, weighted by trust; and that sum's variance."""
        key = check, inputs.tobytes(), parities.tobytes()
        if key not in self._scores:
            rows = self._rows[np.column_stack([inputs, parities]).ravel()]
            sums = _checks_on(check, rows[:, :-1].any(axis=1)) @ rows
            sums = sums[np.argsort(-sums[:, -1])[:MOST_CHECKS]]
            weights = np.exp(sums[:, -1])
            (_, ways, places) = _all_maps()
            a, b, c = ((1 - 2 * (ways @ sums[:, at : at + 8].T % 2)).astype(np.float32) for at in (0, 8, 16))
            triples = (a[:, None] * b).reshape(len(ways) ** 2, -1) @ (c * weights).T
            self._scores[key] = triples.ravel()[places], float(weights @ weights)
        return self._scores[key]


def _checks_on(check: int, heard: np.ndarray) -> Floats:
    """Short sums of the code's checks in which every bit that was not heard cancels; a row for each."""
    unheard = int.from_bytes(np.packbits(~heard, bitorder="little").tobytes(), "little")
    pivots: dict[int, int] = {}
    found = []
    for step in range(INFO_BITS):
        row = check << 2 * step >> 2 * TAIL_BITS
        while missing := (row & unheard).bit_length():
            pivot = pivots.get(missing)
            if pivot is None or row & -row > pivot & -pivot:  # the one that begins later makes for shorter sums
                pivots[missing] = row
            if pivot is None:
                break
            row ^= pivot
        else:
            found.append(row.to_bytes(len(heard) // 8, "little"))
    bits = np.unpackbits(np.frombuffer(b"".join(found), np.uint8), bitorder="little")
    return bits.reshape(-1, len(heard)).astype(np.float32)
