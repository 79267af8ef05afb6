"""Judges an IVS's signal: its SENDs, and the timing, level and content of its transmissions."""

import itertools

import numpy as np

from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed, on_the_grid
from harness.conform.monitor import ACK, HIGHER_ACK, NACK, SEND, START, Sending, dbfs
from harness.conform.trace import Trace, runs, slots
from modem.fec.sizes import RV_COUNT
from modem.link.contact.scan import tone_share
from modem.phy.transmission import BLOCKS
from modem.phy.waveforms import FAST, FRAGMENT_SAMPLES, FRAME_SAMPLES, SYNC_SAMPLES, TONE_SAMPLES

# A codec needs this long to settle on a tone.
TONE_ONSET_SAMPLES = 160
LEAST_TONE_SHARE = 0.5
CONFIDENT = 0.6
LEAST_CONFIDENT_SYMBOLS = 40
# Chance is an eighth, and the worst codec leaves about three quarters.
LEAST_AGREEMENT = 0.55
RIVAL_LEAD = 0.08
NO_SEND = Unseen("no SEND was heard", WITH_A_MODEM)
NO_SENDING = Unseen("no transmission with a sync frame was heard", WITH_A_MODEM)


def send_count(trace: Trace, evidence: Evidence) -> Outcome:
    bursts = runs(trace.uplink.said(SEND))
    if not bursts:
        return NO_SEND
    limits = evidence.limits
    first_start_s = min((said.at_s for said in trace.downlink.said(START)), default=np.inf)
    # In a recording, a later burst may be another call's.
    counts = [sum(map(slots, bursts))] if trace.script else [*map(slots, bursts)]
    if max(counts) > limits.most_sends:
        return failed(f"{max(counts)} SENDs", certain=True)
    if first_start_s < bursts[0][-1].at_s + 1 or not trace.script:
        return Finding(True, f"{counts[0]} SENDs")
    return Finding(counts[0] >= limits.fewest_sends, f"{counts[0]} SENDs with no answer")


def send_length(trace: Trace, evidence: Evidence) -> Outcome:
    return on_the_grid(runs(trace.uplink.said(SEND)), evidence.limits, "SENDs")


def _synced(trace: Trace) -> list[Sending]:
    return [sending for sending in trace.sendings if sending.has_sync]


def sync_tone(trace: Trace, evidence: Evidence) -> Outcome:
    """The best of the call's counts, since a fade may take a tone of 64 ms."""
    audio = trace.uplink.audio().astype(float)
    found = []
    for sending in _synced(trace):
        start = sending.transmission.start_sample
        tone_hz = sending.transmission.mode.tone_hz
        if start >= 0:
            tone = audio[start + TONE_ONSET_SAMPLES : start + TONE_SAMPLES]
            found.append((tone_share(tone - tone.mean(), tone_hz), tone_hz, sending.mode))
    if not found:
        return NO_SENDING
    share, tone_hz, mode = max(found)
    measured = f"{100 * share:.0f} % of the sound before the {mode} preamble is {tone_hz} Hz"
    return Finding(share >= LEAST_TONE_SHARE, measured)


def timing(trace: Trace, evidence: Evidence) -> Outcome:
    """Each kind of step by its median, since a line may slip once."""
    steps = _steps_between_fragments(trace)
    if not steps:
        return Unseen("no two sync fragments follow each other")
    errors = {kind: float(np.median(values)) for kind, values in steps.items()}
    worst = max(errors, key=lambda kind: abs(errors[kind]))
    error = errors[worst]
    if abs(error) <= evidence.limits.timing_samples:
        return Finding(True, f"{sum(map(len, steps.values()))} fragments, at most {abs(error):g} samples out")
    measured = f"{worst} is {abs(error):g} samples {'late' if error > 0 else 'early'}"
    if not trace.script and len(steps[worst]) <= 2:
        return Unseen(f"{measured}, but the line may have slipped")
    return failed(measured)


def _steps_between_fragments(trace: Trace) -> dict[str, list[int]]:
    """By the kind of step: how many samples longer than it should be each was."""
    steps: dict[str, list[int]] = {}
    for sending in _synced(trace):
        mode = sending.transmission.mode
        # Where the sync frame would have ended, going by each block's fragment.
        origins = {-1: sending.transmission.start_sample + SYNC_SAMPLES}
        for block, end in sending.fragments.items():
            origins[block] = end - mode.fragment_end(block)
        for earlier, block in itertools.pairwise(origins):
            if block == earlier + 1:
                kind = f"{mode.name} RVs' fragment {block % 3 + 1}" if block else "the first fragment"
                steps.setdefault(kind, []).append(origins[block] - origins[earlier])
    return steps


def _levels_dbfs(trace: Trace, sending: Sending) -> tuple[list[float], list[float]]:
    """Of the data's frames, and of the later half of each long mute part, where a codec has stopped ringing."""
    mode = sending.transmission.mode
    levels = trace.uplink.levels_dbfs()
    audio = trace.uplink.audio()
    data = []
    mute = []
    for block, end in sending.fragments.items():
        last = (end - FRAGMENT_SAMPLES) // FRAME_SAMPLES - mode.gap_frames[block % 3]
        data += levels[max(0, last - mode.data_frames[block % 3] + 2) : last].tolist()
        is_long = mode.block_start(block + 1) - mode.fragment_end(block) >= 4 * FRAME_SAMPLES
        if is_long and block + 1 in sending.fragments:
            mute.append(float(dbfs(audio[end + 2 * FRAME_SAMPLES : end + 7 * FRAME_SAMPLES // 2].var())))
    return data, mute


def level(trace: Trace, evidence: Evidence) -> Outcome:
    fast = (sending for sending in trace.sendings if sending.mode == FAST.name)
    data = [frame for sending in fast for frame in _levels_dbfs(trace, sending)[0]]
    if not data:
        return Unseen("no data in fast mode was heard")
    limits = evidence.limits
    level_dbfs = float(np.percentile(data, 75))
    return Finding(limits.lowest_level_dbfs <= level_dbfs <= limits.highest_level_dbfs, f"{level_dbfs:.1f} dBFS")


def muting(trace: Trace, evidence: Evidence) -> Outcome:
    if trace.uplink is trace.downlink and trace.downlink.said(START, NACK, ACK, HIGHER_ACK):
        return Unseen("both directions are on one channel")
    for sending in trace.sendings:
        data, mute = _levels_dbfs(trace, sending)
        if mute:
            ratio_db = float(np.median(mute) - np.percentile(data, 75))
            if ratio_db > evidence.limits.mute_db and not trace.script:
                return Unseen(f"the mute parts are at {ratio_db:.0f} dB, but that may be the line's noise or echo")
            return Finding(
                ratio_db <= evidence.limits.mute_db, f"the mute parts are at {ratio_db:.0f} dB against the data"
            )
    return Unseen("no transmission went beyond its first RV")


def rv_sequence(trace: Trace, evidence: Evidence) -> Outcome:
    """Each block's symbols are compared with those that its MSD must give."""
    sending = next((each for each in _synced(trace) if each.msd), None)
    if not sending or not sending.msd:
        return Unseen("no transmission could be decoded")
    due = evidence.tables.code.symbols(sending.msd.payload)
    first_symbol = sending.transmission.mode.first_symbol
    heard_rvs: set[int] = set()
    for block in range(max(sending.fragments, default=-1) + 1):
        rv, part = divmod(block, 3)
        likelihoods = sending.transmission.matched[first_symbol(block) : first_symbol(block + 1)]
        confident = likelihoods.max(axis=1) > CONFIDENT
        if confident.sum() < LEAST_CONFIDENT_SYMBOLS:
            continue
        # With every RV's, since the even ones are much alike.
        of_each_rv = due[:, first_symbol(part) : first_symbol(part + 1)]
        agreements = (of_each_rv == likelihoods.argmax(axis=1))[:, confident].mean(axis=1)
        where = f"part {part + 1} of RV{rv}"
        if agreements.max() > max(LEAST_AGREEMENT, agreements[rv] + RIVAL_LEAD):
            return failed(f"{where} has the symbols of RV{agreements.argmax()}")
        if agreements[rv] < LEAST_AGREEMENT:
            return failed(f"only {100 * agreements[rv]:.0f} % of the symbols in {where} are right")
        heard_rvs.add(rv)
    missing = [f"RV{rv}" for rv in range(_rvs_owed(trace, sending)) if rv not in heard_rvs]
    if missing:
        return failed(f"{', '.join(missing)} did not come under NACKs")
    if len(heard_rvs) < 2:
        return Unseen("only one RV was sent")
    return Finding(True, f"RV0 to RV{max(heard_rvs)} in turn, over {sending.end_s - sending.at_s:.1f} s")


def _rvs_owed(trace: Trace, sending: Sending) -> int:
    """For as long as the NACKs went on."""
    rv_s = sending.block_s * BLOCKS / RV_COUNT
    stops = trace.downlink.said(START, ACK, HIGHER_ACK, after_s=sending.at_s + rv_s)
    nacks = trace.downlink.said(NACK, before_s=stops[0].at_s if stops else np.inf)
    nacked_s = nacks[-1].at_s if nacks else 0.0
    return min(RV_COUNT, int((nacked_s - sending.at_s) / rv_s + 0.5))
