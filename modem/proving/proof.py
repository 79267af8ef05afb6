"""Proves a table set against recordings: settles it on the cleanest, and then tries it on them all."""

from dataclasses import dataclass, field, replace

import numpy as np

from modem.arrays import Floats
from modem.audio.files.replay import replay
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
from modem.proving.references import Reference, References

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


@dataclass
class _Survey:
    """What a first look through all the recordings finds."""

    uplinks: list[tuple[Reference, Burst]] = field(default_factory=list)
    """The best first."""
    words: list[Floats] = field(default_factory=list)
    with_uplink: set[Reference] = field(default_factory=set)
    errors: dict[Reference, str] = field(default_factory=dict)

    def add(self, reference: Reference) -> None:
        try:
            bursts = [burst for audio in reference.channels() for burst in bursts_in(audio)]
        except AudioError as error:
            self.errors[reference] = str(error)
            return
        for burst in bursts:
            if len(burst.fragments) >= 2:
                self.with_uplink.add(reference)
                self.uplinks.append((reference, burst))
        self.uplinks.sort(key=lambda pair: (len(pair[1].fragments) < 3, -pair[1].quality))
        del self.uplinks[MOST_BURSTS:]
        messages = sorted((burst for burst in bursts if not burst.fragments), key=lambda burst: -abs(burst.z))
        for burst in messages[: MOST_WORDS - len(self.words)]:
            word = word_in(burst)
            if word is not None:
                self.words.append(word)


def prove(tables: CodeTables, references: References) -> Proof:
    survey = _Survey()
    for reference in references.recordings:
        survey.add(reference)
    readable = [each for each in references.recordings if each not in survey.errors]
    if not readable:
        reasons = [*survey.errors.values(), *references.notes[-1:], "there is no recording among those files"]
        raise AudioError(reasons[0])
    proof = _settled_on(tables, survey.uplinks, references)
    if proof.first or (tables.checked and not survey.uplinks):
        _settle_words(proof, survey.words)
    if not (proof.first or proof.words_heard or proof.diagnosis):
        proof.diagnosis = readable[0].name, diagnose(tables, readable[0].channels())
    for reference in references.recordings:
        has_uplink = reference in survey.with_uplink
        if reference in survey.errors or not proof.first:
            proof.tried.append(Tried(reference.name, has_uplink=has_uplink, error=survey.errors.get(reference)))
        else:
            proof.tried.append(_tried(proof.tables, reference, has_uplink, references))
    return proof


def _settled_on(tables: CodeTables, uplinks: list[tuple[Reference, Burst]], references: References) -> Proof:
    proof = Proof(tables)
    attempts = 0
    failures = 0
    settled_modes: set[str] = set()
    for reference, burst in uplinks:
        if attempts == MOST_ATTEMPTS or failures == MOST_FAILURES:
            break
        mode = next((layout.mode.name for layout in layouts(burst, proof.tables.air)), "")
        unanswered = {*CHOICES, f"{mode}_layout"} & {*proof.tables.open_questions}
        # The last attempts are kept for the other mode.
        if mode in settled_modes and (not unanswered or attempts >= MOST_ATTEMPTS - 2):
            continue
        attempts += 1
        others = [other for _, other in uplinks if other is not burst]
        outcome = settle(proof.tables, burst, lambda payload: bool(references.mention(payload)), others)
        if outcome.tables:
            for question, why in outcome.doubts.items():
                proof.doubts.setdefault(question, f"{reference.name}: {why}")
            proof.tables = outcome.tables
            proof.first = proof.first or (reference.name, outcome)
            proof.diagnosis = None
            settled_modes.add(outcome.mode)
        elif not proof.first:
            proof.diagnosis = proof.diagnosis or (reference.name, explain(tables, burst, outcome))
            failures += 1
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
