"""An operator's voice, over a WebSocket. Each binary message is one frame: 160 samples of 16 bits, little-endian.

The page may send the text "stop". We send "joined" once it can hear the caller, and close with the reason in words.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

import numpy as np
from starlette.websockets import WebSocket, WebSocketDisconnect

from modem.arrays import Floats, to_pcm
from modem.errors import EcallError
from modem.phy.waveforms import FRAME_SAMPLES
from psap.incidents.events import UNNAMED_OPERATOR
from psap.lines.bridge.parties import Browser

FRAME_BYTES = 2 * FRAME_SAMPLES
# A page sends frames also while it is muted. Without any, its computer is asleep or cut off.
SILENT_UNTIL_GONE_S = 3.0
SIGN_IN_CHECK_FRAMES = 50
# A slow browser loses the oldest frames, and so does not fall further and further behind.
MOST_UNSENT_FRAMES = 25
LONGEST_REASON_BYTES = 123
ENDED = 4000
REFUSED = 4001


class VoiceSocket:
    """One operator in one call."""

    def __init__(self, socket: WebSocket, is_signed_in: Callable[[], bool]) -> None:
        operator = socket.scope["operator"]
        self._socket = socket
        self._is_signed_in = is_signed_in
        self._whose = "the operator's" if operator == UNNAMED_OPERATOR else f"{operator}'s"
        self._loop = asyncio.get_running_loop()
        self._unsent: asyncio.Queue[Floats | str] = asyncio.Queue()
        self._party = Browser(operator, self._deliver)

    async def run(self, join: Callable[[Browser], Awaitable[None]]) -> None:
        await self._socket.accept()
        try:
            await join(self._party)
            await self._socket.send_text("joined")
            sending = asyncio.create_task(self._send_frames())
            receiving = asyncio.create_task(self._receive_frames())
            try:
                done, _ = await asyncio.wait([sending, receiving], return_when=asyncio.FIRST_COMPLETED)
            finally:
                sending.cancel()
                receiving.cancel()
            await self._close(ENDED, done.pop().result())
        except EcallError as error:
            await self._close(REFUSED, str(error))
        except WebSocketDisconnect:
            pass
        finally:
            self._party.leave(f"{self._whose} page was closed, or lost its connection")

    def _deliver(self, item: Floats | str) -> None:
        """From the lines' thread."""
        with contextlib.suppress(RuntimeError):  # the desk has stopped
            self._loop.call_soon_threadsafe(self._enqueue, item)

    def _enqueue(self, item: Floats | str) -> None:
        if self._unsent.qsize() >= MOST_UNSENT_FRAMES:
            self._unsent.get_nowait()
        self._unsent.put_nowait(item)

    async def _send_frames(self) -> str:
        """Gives why it ended."""
        while True:
            item = await self._unsent.get()
            if isinstance(item, str):
                return item
            try:
                await self._socket.send_bytes(to_pcm(item).astype("<i2").tobytes())
            except (WebSocketDisconnect, RuntimeError):
                return ""

    async def _receive_frames(self) -> str:
        """Gives why it ended."""
        frames = 0
        while True:
            try:
                async with asyncio.timeout(SILENT_UNTIL_GONE_S):
                    message = await self._socket.receive()
            except TimeoutError:
                return self._leave(f"{self._whose} page sends no sound")
            if message["type"] == "websocket.disconnect":
                return ""
            if message.get("text") == "stop":
                return self._leave(f"{self._whose} page has left the call", on_purpose=True)
            data = message.get("bytes") or b""
            if len(data) != FRAME_BYTES:
                return self._leave(f"{self._whose} page sent something that is no frame of {FRAME_BYTES} bytes")
            self._party.put(np.frombuffer(data, "<i2").astype(np.float32))
            frames += 1
            if frames % SIGN_IN_CHECK_FRAMES == 0 and not self._is_signed_in():
                return self._leave(f"{self._whose} sign-in has been withdrawn")

    def _leave(self, why: str, on_purpose: bool = False) -> str:
        self._party.leave(why, on_purpose)
        return why

    async def _close(self, code: int, reason: str) -> None:
        short_reason = reason.encode()[:LONGEST_REASON_BYTES].decode(errors="ignore")
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # it has gone already
            await self._socket.close(code, short_reason)
