"""Between two slips, the audio often shows where the symbols lie, but not which of them they are.

Their likelihoods are then shared out among a few places, whole symbols apart, and say too little. The decoder can try
each place in turn, since only the right one gives a good CRC.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats, Indexes

MOST_ALTERNATIVES = 8
MOST_PLACES = 4
# A run of slots is in doubt if its likeliest place has less than this share, and it is long enough to matter.
SURE_SHARE = 0.9
FEWEST_SLOTS = 10
# A slot that is less likely than this to hold any symbol ends a run.
LEAST_HELD = 0.75
LIKELIHOOD_FLOOR = 1e-3


@dataclass(frozen=True)
class Doubt:
    """The places that one run of slots may have."""

    first_symbol: int
    """Of its block, in the transmission."""
    chances: list[float]
    changes: list[Floats]
    """For each place, what to add to the block's likelihoods if it is the true one."""


def doubts_in(symbols: Indexes, slots: Indexes, chances: Floats, likelihoods: Floats, block: range) -> list[Doubt]:
    """Each of `chances` is that of a symbol lying in a slot. `likelihoods` has a row for each slot."""
    held = np.bincount(slots, chances, len(likelihoods))
    edges = np.flatnonzero(np.diff(held > LEAST_HELD, prepend=False, append=False))
    leaning = likelihoods - 1 / 8
    doubts = []
    for first, end in edges.reshape(-1, 2):
        own = (slots >= first) & (slots < end)
        shifts, which = np.unique(symbols[own] - slots[own], return_inverse=True)
        shares = np.bincount(which, chances[own]) / chances[own].sum()
        if end - first < FEWEST_SLOTS or shares.max() > SURE_SHARE:
            continue
        shared_out = np.zeros((len(block), 8), np.float32)
        np.add.at(shared_out, symbols[own], chances[own, None] * leaning[slots[own]])
        likeliest = np.argsort(-shares)[:MOST_PLACES]
        changes = []
        for shift in shifts[likeliest]:
            run = np.arange(max(first, -shift), min(end, len(block) - shift))
            change = -shared_out
            change[run + shift] += held[run, None] * leaning[run]
            changes.append(change)
        doubts.append(Doubt(block.start, shares[likeliest].tolist(), changes))
    return doubts


def likeliest_choices(doubts: Sequence[Doubt]) -> list[tuple[int, ...]]:
    """Each has a place for every doubt."""
    if not doubts:
        return []
    best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for doubt in doubts:
        longer = [
            (cost - math.log(chance), (*choice, place))
            for cost, choice in best
            for place, chance in enumerate(doubt.chances)
        ]
        best = heapq.nsmallest(MOST_ALTERNATIVES, longer)
    return [choice for _, choice in best]


def with_choice(likelihoods: Floats, doubts: Sequence[Doubt], choice: Sequence[int]) -> Floats:
    chosen = likelihoods.copy()
    for doubt, place in zip(doubts, choice, strict=True):
        change = doubt.changes[place]
        chosen[doubt.first_symbol :][: len(change)] += change
    np.maximum(chosen, LIKELIHOOD_FLOOR, out=chosen)
    return np.asarray(chosen / chosen.sum(axis=1, keepdims=True))
