"""Room in the store for an ingest's work. What a killed one left is removed by the next, or when the PSAP starts."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from modem.errors import EcallError
from modem.host.process import sole_owner
from psap.store.database import Store

_PREFIX = ".ingest-"
_PROMISED = "promised"


@contextlib.contextmanager
def scratch_folder(store: Store, call_ids: Sequence[str] = ()) -> Iterator[Path]:
    """The recordings of those calls go with it, unless the calls have been saved by then."""
    sweep(store)
    folder = Path(tempfile.mkdtemp("", _PREFIX, store.recordings))
    try:
        with sole_owner(folder, "ingest"):
            (folder / _PROMISED).write_text("\n".join(call_ids))
            yield folder
    finally:
        _remove(store, folder)


def sweep(store: Store) -> None:
    for promised in store.recordings.glob(f"{_PREFIX}*/{_PROMISED}"):
        with contextlib.suppress(EcallError, OSError):  # it is in use
            with sole_owner(promised.parent, "ingest"):
                pass
            _remove(store, promised.parent)


def _remove(store: Store, folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        for call_id in (folder / _PROMISED).read_text().split():
            if not store.call(call_id):
                store.recording_path(f"{call_id}.wav").unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
