"""Finds the rate and encoding of headerless audio, by listening for an eCall in each of the usual forms."""

import contextlib
import itertools
from collections import deque
from pathlib import Path

import numpy as np

from modem.arrays import Floats
from modem.audio.files.recordings import BLOCK_S, Headerless, form_is_assumed, read_recording
from modem.audio.files.replay import replay
from modem.errors import AudioError, note
from modem.fec.tables import CodeTables
from modem.link.events import MessageHeard, MsdReceived, SyncHeard

TRIED_S = 60
_FORMS = [
    Headerless(rate_hz, channels, encoding)
    for rate_hz in (8000, 16000, 48000, 44100, 32000, 22050, 11025)
    for encoding in ("s16le", "s16be", "alaw", "ulaw", "u8", "f32le")
    for channels in (1, 2)
    if rate_hz <= 16000 or encoding in ("s16le", "s16be", "f32le")
]


def described(form: Headerless) -> str:
    return f"--rate {form.rate_hz} --encoding {form.encoding or 's16le'}" + (
        " --channels 2" if form.channels == 2 else ""
    )


def _merit(path: Path, form: Headerless, tables: CodeTables) -> tuple[int, float]:
    """An MSD counts most. A wrong law may decode too, but does not leave the mute parts as quiet."""
    signs = 0
    recent = deque[Floats](maxlen=3)

    def keep(block: Floats) -> Floats:
        recent.append(block)
        return block

    with contextlib.suppress(AudioError), contextlib.closing(read_recording(path, form)) as blocks:
        for _, event in replay(map(keep, itertools.islice(blocks, round(TRIED_S / BLOCK_S))), tables):
            if isinstance(event, MsdReceived):
                sizes = np.abs(np.concatenate(recent))
                return 2, -float(np.quantile(sizes, 0.05) / sizes.mean()) - event.raw_bit_errors / event.bits_heard
            signs += isinstance(event, SyncHeard) or (isinstance(event, MessageHeard) and event.reliable)
    return bool(signs), signs


def likeliest_form(path: Path, given: Headerless, tables: CodeTables) -> Headerless:
    """`given`, unless nothing states the form and another has an eCall."""
    if not form_is_assumed(path, given) or (assumed := _merit(path, given, tables))[0] == 2:
        return given
    merits = {form: _merit(path, form, tables) for form in _FORMS[1:]}
    best = max(merits, key=lambda form: merits[form])
    # Mono at twice the rate also decodes as stereo, and is the likelier of the two.
    mono = Headerless(2 * best.rate_hz, 1, best.encoding)
    best = mono if best.channels == 2 and mono in merits and merits[mono][0] == merits[best][0] else best
    if merits[best][0] > assumed[0]:
        note(f"{path} has no header; it has an eCall when read with {described(best)}")
        return best
    if not assumed[0]:
        note(f"{path}: no usual form has an eCall in its first {TRIED_S} s, so {described(given)} is assumed")
    return given
