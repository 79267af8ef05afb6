"""Proves a table set against recordings: settles it on the cleanest, and then tries it on them all."""

from dataclasses import dataclass, field, replace

import numpy as np

from modem.arrays import Floats
from modem.audio.references import Reference, References
from modem.audio.replay import replay
from modem.errors import AudioError
from modem.fec.conventions import CHOICES
from modem.fec.tables import QUESTIONS, CodeTables
from modem.link.contact.diagnosis import Diagnosis, diagnose, explain
from modem.link.contact.layout import is_clean, layouts
from modem.link.contact.scan import Burst, bursts_in
from modem.link.contact.settle import Comparison, Outcome, compare, settle
from modem.link.contact.words import settle_words, word_in
from modem.link.events import MsdReceived
from modem.phy.waveforms import SYNC_SAMPLES, Message

# Each takes a few seconds.
MOST_ATTEMPTS = 7
MOST_FAILURES = 3
MOST_BURSTS = 40
MOST_WORDS = 200


@dataclass(frozen=True)
class Tried:
    """One recording under the tables as they end up."""

    name: str
    msds: list[MsdReceived] = field(default_factory=list)
    confirmed_by: list[str | None] = field(default_factory=list)
    has_uplink: bool = False
    comparison: Comparison | None = None
    error: str | None = None


@dataclass
class Proof:
    tables: CodeTables
    first: tuple[str, Outcome] | None = None
    """The recording that settled it."""
    words_heard: tuple[Message, ...] = ()
    tried: list[Tried] = field(default_factory=list)
    diagnosis: tuple[str, Diagnosis] | None = None
    """If nothing was settled."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why a question was not settled by a recording that decoded."""

    @property
    def left_open(self) -> dict[str, str]:
        return {question: why for question, why in self.doubts.items() if question in self.tables.open_questions}


def prove(tables: CodeTables, references: References) -> Proof:
    uplinks: list[tuple[Reference, Burst]] = []
    words: list[Floats] = []
    errors: dict[Reference, str] = {}
    with_uplink = set()
    for reference in references.recordings:
        try:
            bursts = [burst for audio in reference.channels() for burst in bursts_in(audio)]
        except AudioError as error:
            errors[reference], bursts = str(error), []
        found = [(reference, burst) for burst in bursts if len(burst.fragments) >= 2]
        with_uplink |= {reference} if found else set()
        uplinks = sorted([*uplinks, *found], key=lambda pair: (len(pair[1].fragments) < 3, -pair[1].quality))[
            :MOST_BURSTS
        ]
        heard = sorted((burst for burst in bursts if not burst.fragments), key=lambda burst: -abs(burst.z))
        words += [word for word in map(word_in, heard[: MOST_WORDS - len(words)]) if word is not None]
    readable = [each for each in references.recordings if each not in errors]
    if not readable:
        raise AudioError(next(iter(errors.values()), "there is no recording among those files"))
    proof = _settled_on(tables, uplinks, references)
    if proof.first or (tables.checked and not uplinks):
        _settle_words(proof, words)
    if not (proof.first or proof.words_heard or proof.diagnosis):
        proof.diagnosis = readable[0].name, diagnose(tables, readable[0].channels())
    for reference in references.recordings:
        if reference in errors or not proof.first:
            proof.tried.append(Tried(reference.name, has_uplink=reference in with_uplink, error=errors.get(reference)))
        else:
            proof.tried.append(_tried(proof.tables, reference, reference in with_uplink, references))
    return proof


def _settled_on(tables: CodeTables, uplinks: list[tuple[Reference, Burst]], references: References) -> Proof:
    proof, attempts, failures, modes = Proof(tables), 0, 0, set[str]()
    for reference, burst in uplinks:
        mode = next((layout.mode.name for layout in layouts(burst, proof.tables.air)), "")
        unanswered = {*CHOICES, f"{mode}_layout"} & {*proof.tables.open_questions}
        # The last attempts are kept for the other mode.
        if (mode in modes and (not unanswered or attempts >= MOST_ATTEMPTS - 2)) or attempts == MOST_ATTEMPTS:
            continue
        attempts += 1
        others = [other for _, other in uplinks if other is not burst]
        outcome = settle(proof.tables, burst, lambda payload: bool(references.mention(payload)), others)
        if outcome.tables:
            for question, why in outcome.doubts.items():
                proof.doubts.setdefault(question, f"{reference.name}: {why}")
            proof.tables, proof.first, proof.diagnosis = outcome.tables, proof.first or (reference.name, outcome), None
            modes.add(outcome.mode)
        elif not proof.first:
            proof.diagnosis = proof.diagnosis or (reference.name, explain(tables, burst, outcome))
            if (failures := failures + 1) == MOST_FAILURES:
                break
    return proof


def _settle_words(proof: Proof, words: list[Floats]) -> None:
    tables = proof.tables
    found = settle_words(tables.air, words)
    answered = found.complete or ("control_words" in tables.settled and found.control == tables.air.control)
    settled = tuple(each for each in QUESTIONS if (answered if each == "control_words" else each in tables.settled))
    proof.tables = replace(tables, air=replace(tables.air, control=found.control), settled=settled)
    proof.words_heard = found.heard


def _tried(tables: CodeTables, reference: Reference, has_uplink: bool, references: References) -> Tried:
    channels = reference.channels()
    heard = replay([np.column_stack(channels)] if channels else [], tables)
    msds = [(channel, event) for channel, event in heard if isinstance(event, MsdReceived)]
    comparison = None
    for channel, msd in msds[:1]:
        mode = tables.air.modes[msd.mode == tables.air.robust.name]
        burst = next(iter(bursts_in(channels[channel][max(0, msd.start_sample - SYNC_SAMPLES) :])), None)
        if burst and burst.fragments and is_clean(burst, mode):
            comparison = compare(tables, burst, mode, msd.payload)
    events = [event for _, event in msds]
    return Tried(
        reference.name,
        events,
        [references.mention(each.payload) for each in events],
        has_uplink or bool(msds),
        comparison,
    )
