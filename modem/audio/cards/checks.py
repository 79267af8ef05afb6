"""`ecall doctor`'s check of a sound card."""

import time
from collections.abc import Iterator

import numpy as np

from modem.audio.cards.card import CardConfig
from modem.audio.cards.voice import VoiceConfig, level_dbfs, open_switchboard
from modem.errors import EcallError
from modem.host.checks import Finding

LISTEN_S = 1.0
NOISY_DBFS = -30


def check_card(config: CardConfig, channels: list[int], voice: VoiceConfig | None) -> Iterator[Finding]:
    try:
        audio = open_switchboard(config, channels, voice, patient=False)
    except EcallError as error:
        yield Finding("sound card", "failed", str(error))
        return
    frames = []
    deadline = time.monotonic() + LISTEN_S
    while (now := time.monotonic()) < deadline:
        frames += [exchanged.from_lines for exchanged in audio.frames(now)]
        time.sleep(0.005)
    audio.close()
    if audio.problem:
        yield Finding("sound card", "failed", audio.problem)
        return
    if config.listen_only:
        yield Finding("sound card", "warning", "listen_only is set, so no START or ACK is sent")
    if any(isinstance(each, int) for each in (config.device, config.input_device, config.output_device)):
        yield Finding(
            "sound card", "warning", "its number may be another card's after a restart; give part of its name"
        )
    if not frames and (channels or (voice and voice.device is None)):
        yield Finding("sound card", "failed", "it delivers no audio; try another device or rate_hz")
        return
    yield Finding("sound card", "ok", f"{sum(audio.xruns)} over- and underruns in {LISTEN_S:g} s")
    for channel in channels:
        heard = np.concatenate(frames)[:, channel]
        text = f"channel {channel} idles at {level_dbfs(heard):.0f} dBFS"
        if np.abs(heard).max() > 32000 or level_dbfs(heard) > NOISY_DBFS:
            yield Finding("level", "failed", f"{text}; lower the capture gain (alsamixer), or look for a ground loop")
        elif not heard.any():
            yield Finding("level", "warning", f"{text}, digital silence; unmute the input, unless it is a digital one")
        else:
            yield Finding("level", "ok", text)
