"""Judges an IVS's signal: its SENDs, and the timing, level and content of its transmissions."""

import itertools

import numpy as np

from harness.conform.ear import ACK, HIGHER_ACK, NACK, SEND, START, Sending
from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed, on_the_grid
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


def send_count(trace: Trace, run: Evidence) -> Outcome:
    bursts = runs(trace.uplink.said(SEND))
    if not bursts:
        return NO_SEND
    limits, first_start_s = run.limits, min((said.at_s for said in trace.downlink.said(START)), default=np.inf)
    # In a recording, a later burst may be another call's.
    counts = [sum(map(slots, bursts))] if trace.script else [*map(slots, bursts)]
    if max(counts) > limits.most_sends:
        return failed(f"{max(counts)} SENDs", certain=True)
    if first_start_s < bursts[0][-1].at_s + 1 or not trace.script:
        return Finding(True, f"{counts[0]} SENDs")
    return Finding(counts[0] >= limits.fewest_sends, f"{counts[0]} SENDs with no answer")


def send_length(trace: Trace, run: Evidence) -> Outcome:
    return on_the_grid(runs(trace.uplink.said(SEND)), run.limits, "SENDs")


def _synced(trace: Trace) -> list[Sending]:
    return [sending for sending in trace.sendings if sending.has_sync]


def sync_tone(trace: Trace, run: Evidence) -> Outcome:
    audio, shares = trace.uplink.audio().astype(float), []
    for sending in (each for each in _synced(trace) if each.at_s >= 0):
        start, tone_hz = sending.transmission.start_sample, sending.transmission.mode.tone_hz
        tone = audio[start + TONE_ONSET_SAMPLES : start + TONE_SAMPLES]
        shares.append((tone_share(tone - tone.mean(), tone_hz), tone_hz, sending.mode))
    if not shares:
        return NO_SENDING
    share, tone_hz, mode = max(shares)
    return Finding(
        share >= LEAST_TONE_SHARE, f"{100 * share:.0f} % of the sound before the {mode} preamble is {tone_hz} Hz"
    )


def timing(trace: Trace, run: Evidence) -> Outcome:
    """Each kind of step by its median, since a line may slip once."""
    steps: dict[str, list[int]] = {}
    for sending in _synced(trace):
        mode, sync_end = sending.transmission.mode, sending.transmission.start_sample + SYNC_SAMPLES
        late = {-1: sync_end, **{block: end - mode.fragment_end(block) for block, end in sending.fragments.items()}}
        for earlier, block in itertools.pairwise(late):
            if block == earlier + 1:
                kind = f"{mode.name} RVs' fragment {block % 3 + 1}" if block else "the first fragment"
                steps.setdefault(kind, []).append(late[block] - late[earlier])
    if not steps:
        return Unseen("no two sync fragments follow each other")
    errors = {kind: float(np.median(values)) for kind, values in steps.items()}
    worst = max(errors, key=lambda kind: abs(errors[kind]))
    if abs(errors[worst]) <= run.limits.timing_samples:
        return Finding(True, f"{sum(map(len, steps.values()))} fragments, at most {abs(errors[worst]):g} samples out")
    measured = f"{worst} is {abs(errors[worst]):g} samples {'late' if errors[worst] > 0 else 'early'}"
    return (
        failed(measured)
        if trace.script or len(steps[worst]) > 2
        else Unseen(f"{measured}, but the line may have slipped")
    )


def _levels_dbfs(trace: Trace, sending: Sending) -> tuple[list[float], list[float]]:
    """Of the data's frames, and of the later half of each long mute part, where a codec has stopped ringing."""
    mode, levels, audio = sending.transmission.mode, trace.uplink.levels_dbfs(), trace.uplink.audio()
    data, mute = [], []
    for block, end in sending.fragments.items():
        last = (end - FRAGMENT_SAMPLES) // FRAME_SAMPLES - mode.gap_frames[block % 3]
        data += levels[max(0, last - mode.data_frames[block % 3] + 2) : last].tolist()
        if (
            mode.block_start(block + 1) - mode.fragment_end(block) >= 4 * FRAME_SAMPLES
            and block + 1 in sending.fragments
        ):
            power = audio[end + 2 * FRAME_SAMPLES : end + 7 * FRAME_SAMPLES // 2].var()
            mute.append(float(10 * np.log10(max(power, 0.27) / 32768**2)))
    return data, mute


def level(trace: Trace, run: Evidence) -> Outcome:
    fast = (sending for sending in trace.sendings if sending.mode == FAST.name)
    data = [frame for sending in fast for frame in _levels_dbfs(trace, sending)[0]]
    if not data:
        return Unseen("no data in fast mode was heard")
    level_dbfs, limits = float(np.percentile(data, 75)), run.limits
    return Finding(limits.lowest_level_dbfs <= level_dbfs <= limits.highest_level_dbfs, f"{level_dbfs:.1f} dBFS")


def muting(trace: Trace, run: Evidence) -> Outcome:
    if trace.uplink is trace.downlink and trace.downlink.said(START, NACK, ACK, HIGHER_ACK):
        return Unseen("both directions are on one channel")
    for sending in trace.sendings:
        data, mute = _levels_dbfs(trace, sending)
        if mute:
            ratio_db = float(np.median(mute) - np.percentile(data, 75))
            if ratio_db > run.limits.mute_db and not trace.script:
                return Unseen(f"the mute parts are at {ratio_db:.0f} dB, but that may be the line's noise or echo")
            return Finding(ratio_db <= run.limits.mute_db, f"the mute parts are at {ratio_db:.0f} dB against the data")
    return Unseen("no transmission went beyond its first RV")


def rv_sequence(trace: Trace, run: Evidence) -> Outcome:
    """Each block's symbols are compared with those that its MSD must give."""
    sending = next((each for each in _synced(trace) if each.msd), None)
    if not sending or not sending.msd:
        return Unseen("no transmission could be decoded")
    due = run.tables.code.symbols(sending.msd.payload)
    first_symbol = sending.transmission.mode.first_symbol
    heard_rvs: set[int] = set()
    for block in range(max(sending.fragments, default=-1) + 1):
        likelihoods, rv = sending.transmission.matched[first_symbol(block) : first_symbol(block + 1)], block // 3
        confident = likelihoods.max(axis=1) > CONFIDENT
        if confident.sum() < LEAST_CONFIDENT_SYMBOLS:
            continue
        # With every RV's, since the even ones are much alike.
        part = due[:, first_symbol(block % 3) : first_symbol(block % 3 + 1)]
        agreements, where = (
            (part == likelihoods.argmax(axis=1))[:, confident].mean(axis=1),
            f"part {block % 3 + 1} of RV{rv}",
        )
        if agreements.max() > max(LEAST_AGREEMENT, agreements[rv] + RIVAL_LEAD):
            return failed(f"{where} has the symbols of RV{agreements.argmax()}")
        if agreements[rv] < LEAST_AGREEMENT:
            return failed(f"only {100 * agreements[rv]:.0f} % of the symbols in {where} are right")
        heard_rvs.add(rv)
    stops = [
        said.at_s for said in trace.downlink.said(START, ACK, HIGHER_ACK, after_s=sending.at_s + 3 * sending.block_s)
    ]
    nacked_s = max((said.at_s for said in trace.downlink.said(NACK, before_s=min(stops, default=np.inf))), default=0.0)
    owed = min(RV_COUNT, int((nacked_s - sending.at_s) / (sending.block_s * BLOCKS / RV_COUNT) + 0.5))
    if missing := [f"RV{rv}" for rv in range(owed) if rv not in heard_rvs]:
        return failed(f"{', '.join(missing)} did not come under NACKs")
    if len(heard_rvs) < 2:
        return Unseen("only one RV was sent")
    return Finding(True, f"RV0 to RV{max(heard_rvs)} in turn, over {sending.end_s - sending.at_s:.1f} s")
