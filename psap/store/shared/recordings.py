"""Recordings in the shared store. They are sent as they grow, so that a node that dies leaves nearly all of each."""

import contextlib
from pathlib import Path

from psap.store.shared.connection import Connection
from psap.store.shared.replica import Replica

# Its sizes are written again as the file grows, so it is a piece of its own.
HEADER_BYTES = 44
PIECE_BYTES = 1 << 20
BYTES_AT_ONCE = 4 << 20
CALLS_AT_ONCE = 1000
DEADLINE_S = 30.0
# The recorder may still be writing when the call has ended.
ROUNDS_AT_REST = 3

_Piece = tuple[str, int, bytes]


class Uploader:
    """For one connection. Its methods raise StoreError and OSError."""

    def __init__(self, replica: Replica, connection: Connection) -> None:
        self._replica = replica
        self._connection = connection
        self._sent_bytes: dict[str, int] = {}
        self._sent_headers: dict[str, bytes] = {}
        self._rounds_at_rest: dict[str, int] = {}

    def send_more(self) -> bool:
        """False once it has sent all that there is for now."""
        unsent = self._replica.unsent_recordings(CALLS_AT_ONCE)
        self._ask_how_far([call_id for call_id, _, _ in unsent if call_id not in self._sent_bytes])
        pieces: list[_Piece] = []
        finished = []
        room_bytes = BYTES_AT_ONCE
        for call_id, name, has_ended in unsent:
            new = self._new_pieces(call_id, name) if name else []
            pieces += new
            room_bytes -= sum(len(content) for _, _, content in new)
            rounds = 0 if new or not has_ended else self._rounds_at_rest.get(call_id, 0) + 1
            self._rounds_at_rest[call_id] = rounds
            if rounds >= ROUNDS_AT_REST or not name:
                finished.append(call_id)
            if room_bytes <= 0:
                break
        self._store(pieces)
        self._forget(finished)
        return room_bytes <= 0 or any(len(content) == PIECE_BYTES for _, _, content in pieces)

    def send_all(self) -> None:
        """Of calls that have ended."""
        while any(has_ended or not name for _, name, has_ended in self._replica.unsent_recordings(CALLS_AT_ONCE)):
            self.send_more()

    def _ask_how_far(self, call_ids: list[str]) -> None:
        if call_ids:
            ends = "SELECT call, max(start + length(content)) FROM ecall_recordings WHERE call = ANY (%s) GROUP BY call"
            self._sent_bytes |= dict.fromkeys(call_ids, 0) | dict(self._connection.execute(ends, [call_ids]))

    def _new_pieces(self, call_id: str, name: str) -> list[_Piece]:
        start = max(self._sent_bytes[call_id], HEADER_BYTES)
        with contextlib.suppress(FileNotFoundError), self._replica.store.recording_path(name).open("rb") as file:
            header = file.read(HEADER_BYTES)
            file.seek(start)
            content = file.read(PIECE_BYTES)
            if content:
                return [(call_id, 0, header), (call_id, start, content)]
            if header and header != self._sent_headers.get(call_id):
                return [(call_id, 0, header)]
        return []

    def _store(self, pieces: list[_Piece]) -> None:
        """Not for a call that was purged. Its row is locked, so that it is not purged meanwhile either."""
        if not pieces:
            return
        self._connection.execute(
            "INSERT INTO ecall_recordings"
            " SELECT * FROM unnest(%s::text[], %s::bigint[], %b::bytea[]) AS new (call, start, content)"
            " WHERE EXISTS (SELECT FROM ecall_journal WHERE call = new.call AND kind = 'began' FOR KEY SHARE)"
            " ON CONFLICT (call, start) DO UPDATE SET content = excluded.content",
            [list(column) for column in zip(*pieces, strict=True)],
            deadline_s=DEADLINE_S,
        )
        for call_id, start, content in pieces:
            self._sent_bytes[call_id] = max(self._sent_bytes[call_id], start + len(content))
            if start == 0:
                self._sent_headers[call_id] = content

    def _forget(self, call_ids: list[str]) -> None:
        if call_ids:
            self._replica.note_sent_recordings(call_ids)
        for call_id in call_ids:
            del self._sent_bytes[call_id]
            del self._rounds_at_rest[call_id]
            self._sent_headers.pop(call_id, None)


def download(connection: Connection, call_id: str, path: Path) -> bool:
    """False, and no file, if the shared store has none of it."""
    following = "SELECT start, content FROM ecall_recordings WHERE call = %s AND start > %s ORDER BY start LIMIT 16"
    pieces = connection.execute(following, [call_id, -1], deadline_s=DEADLINE_S)
    if not pieces:
        return False
    with path.open("wb") as file:
        while pieces:
            for start, content in pieces:
                file.seek(start)
                file.write(content)
            pieces = connection.execute(following, [call_id, pieces[-1][0]], deadline_s=DEADLINE_S)
    return True
