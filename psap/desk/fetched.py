"""Serves a file that another node has, from a temporary copy."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

from starlette.responses import FileResponse
from starlette.types import Receive, Scope, Send


class _TemporaryFileResponse(FileResponse):
    """It removes its file, also if the browser goes away."""

    cleanup: contextlib.ExitStack

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.cleanup:
            await super().__call__(scope, receive, send)


def fetched_file(fetch: Callable[[Path], bool], media_type: str) -> FileResponse | None:
    """`fetch` writes the file, or says that there is none."""
    with contextlib.ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "fetched")
        if not fetch(path):
            return None
        response = _TemporaryFileResponse(path, media_type=media_type)
        response.cleanup = stack.pop_all()
        return response
