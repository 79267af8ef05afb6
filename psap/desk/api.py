"""The desk's routes. Calls that are not on disk yet are laid over those that are, so the page never waits for it."""

import asyncio
import contextlib
import json
import threading
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from modem.errors import EcallError
from modem.msd.model import VEHICLE_TYPES
from psap.desk.guard import COOKIE, Guard
from psap.desk.makers import maker_of
from psap.locate.agreement import compared
from psap.service import ORDERS, PsapService
from psap.store.database import Filter, Store
from psap.store.records import CallRecord, call_object, iso_time, parse_time
from psap.store.schema import StoreError

MAX_BODY_BYTES = 32 << 10
MAX_NOTE_CHARACTERS = 4000
MAX_LISTED = 500
MAX_ALERTS = 20
NEWS_POLL_S = 0.02
HEARTBEAT_S = 0.25
STALLED_S = 3.0


class Desk:
    def __init__(self, service: PsapService, more_alarms: Callable[[], list[str]]) -> None:
        self.closing = False
        self._service, self._more_alarms = service, more_alarms
        self._per_thread = threading.local()
        self._edits = 0
        self._taken_unsaved: set[str] = set()

    def application(self) -> ASGIApp:
        routes = [
            Route("/api/health", self._health),
            Route("/api/state", self._state),
            Route("/api/stream", self._stream),
            Route("/api/settings", self._settings),
            Route("/api/session", self._session, methods=["POST"]),
            Route("/api/alerts", self._alerts),
            Route("/api/calls", self._calls),
            Route("/api/calls/{id}", self._call),
            Route("/api/calls/{id}/recording", self._recording),
            Route("/api/calls/{id}/attachments/{number:int}", self._attachment),
            Route("/api/calls/{id}/{action}", self._act, methods=["POST"]),
            Mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True)),
        ]
        handlers = dict.fromkeys((HTTPException, EcallError, ClientDisconnect), _error_response)
        return Guard(
            Starlette(routes=routes, exception_handlers=handlers, lifespan=self._warm_up), self._service.config.desk
        )

    @contextlib.asynccontextmanager
    async def _warm_up(self, app: Starlette) -> AsyncIterator[None]:
        """The first use of the thread pool imports for a tenth of a second, which no operator should wait for."""
        await run_in_threadpool(lambda: self._store)
        yield

    @property
    def _store(self) -> Store:
        if not hasattr(self._per_thread, "store"):
            self._per_thread.store = Store(self._service.config.data, create=False)
        return self._per_thread.store  # type: ignore[no-any-return]

    def _alarms(self) -> list[str]:
        stalled = 0 < self._service.stepped_at < time.monotonic() - STALLED_S
        return ["the lines have stopped; restart the PSAP"] * stalled + self._service.alarms() + self._more_alarms()

    def _revision(self) -> int:
        return self._service.clerk.revision + self._edits

    def _snapshot(self) -> dict[str, Any]:
        now = iso_time(self._service.office.wall_clock())
        return {**self._service.describe(), "alarms": self._alarms(), "revision": self._revision(), "time": now}

    async def _health(self, request: Request) -> Response:
        alarms = self._alarms()
        return JSONResponse({"ok": not alarms, "alarms": alarms}, 503 if alarms else 200)

    async def _state(self, request: Request) -> Response:
        return JSONResponse(self._snapshot())

    async def _stream(self, request: Request) -> Response:
        # Each browser is sent the latest state when it is ready for one, so nothing queues up behind a slow one.
        async def states() -> AsyncIterator[str]:
            revision, sent_at = -1, 0.0
            yield "retry: 1000\n\n"
            while not self.closing:
                if revision != self._revision() or time.monotonic() > sent_at + HEARTBEAT_S:
                    revision, sent_at = self._revision(), time.monotonic()
                    yield f"data: {json.dumps(self._snapshot())}\n\n"
                await asyncio.sleep(NEWS_POLL_S)

        return StreamingResponse(states(), media_type="text/event-stream")

    async def _settings(self, request: Request) -> Response:
        desk = self._service.config.desk
        return JSONResponse(
            {
                **{name: getattr(desk, name) for name in ("tile_url", "tile_credit", "map_url")},
                "vehicles": VEHICLE_TYPES,
            }
        )

    async def _session(self, request: Request) -> Response:
        """Turns the bearer token into a cookie, which the event stream and the audio player can carry."""
        response = JSONResponse({})
        if token := self._service.config.desk.token:
            response.set_cookie(COOKIE, token, httponly=True, samesite="strict")
        return response

    def _calls(self, request: Request) -> Response:
        query = request.query_params
        since, until = (
            parse_time(query.get("since") or "0001-01-02"),
            parse_time(query.get("until") or "9999-01-01", True),
        )
        limit = query.get("limit", "50")
        if not (limit.isascii() and limit.isdigit() and len(limit) < 5 and 1 <= int(limit) <= MAX_LISTED):
            raise EcallError(f"limit must be from 1 to {MAX_LISTED}")
        wanted = Filter(since, until, query.get("vin", ""), query.get("before"), query.get("caller", ""))
        unsaved = self._service.clerk.unsaved()  # first, or a call could slip between the two
        calls = {}
        with contextlib.suppress(*[StoreError] * bool(unsaved)):
            calls = {call.id: call for call in self._store.calls(wanted, int(limit))}
        calls |= {key: _laid_over(call, calls.get(key)) for key, call in unsaved.items() if wanted.admits(call)}
        newest = sorted(calls.values(), key=lambda call: (call.started, call.id), reverse=True)[: int(limit)]
        return JSONResponse({"calls": [call_object(call) for call in newest]})

    def _alerts(self, request: Request) -> Response:
        unsaved, stored, count = self._service.clerk.unsaved(), list[CallRecord](), 0
        with contextlib.suppress(*[StoreError] * bool(unsaved)):
            stored, count = self._store.waiting(MAX_ALERTS)
            unsaved = {
                key: call
                for key, call in unsaved.items()
                if not self._store.query("SELECT 1 FROM calls WHERE id = ?", key)
            }
        new = [call for key, call in unsaved.items() if not (call.taken or key in self._taken_unsaved)]
        calls = sorted(
            {call.id: call for call in (*stored, *new)}.values(), key=lambda call: (call.urgency, call.started)
        )
        return JSONResponse({"alerts": [*map(call_object, calls[:MAX_ALERTS])], "count": count + len(new)})

    def _find(self, request: Request) -> CallRecord:
        call_id = request.path_params["id"]
        unsaved, stored = self._service.clerk.unsaved().get(call_id), None
        with contextlib.suppress(*[StoreError] * bool(unsaved)):
            stored = self._store.call(call_id)
        if call := _laid_over(unsaved, stored) if unsaved else stored:
            return call
        raise HTTPException(404, "there is no such call")

    def _call(self, request: Request) -> Response:
        call = self._find(request)
        unsaved_orders = [order for order in self._service.clerk.unsaved_orders() if order.call == call.id]
        content: dict[str, Any] = call_object(call) | {"notes": [], "estimate": None}
        stored_orders = []
        with contextlib.suppress(StoreError):
            content |= self._store.annotations(call.id)
            stored_orders, related = self._store.orders(call.id), self._store.incident(call.incident or call.id)
            content["incident_calls"] = [call_object(each) | self._store.annotations(each.id) for each in related]
        msd = content["msds"][-1] if content["msds"] else content["incident_msd"]
        orders = {order.id: order.to_object() for order in (*stored_orders, *unsaved_orders)}
        content = (
            {"incident_calls": []} | content | {"orders": [*orders.values()], "maker": msd and maker_of(msd["vin"])}
        )
        events = [{"at_s": round(at_s, 3), "event": name, "text": text} for at_s, name, text in call.events]
        return JSONResponse(content | {"events": events, "estimate": compared(content["estimate"], content["msds"])})

    def _recording(self, request: Request) -> Response:
        path = self._store.recording_path(self._find(request).recording or "none")
        if not path.is_file():
            raise HTTPException(404, "the call has no recording")
        return FileResponse(path, media_type="audio/wav")

    def _attachment(self, request: Request) -> Response:
        attachments = self._find(request).network.attachments
        number = request.path_params["number"]
        if number >= len(attachments):
            raise HTTPException(404, "the call has no such attachment")
        # Whatever type the caller gave it, no browser is to run it.
        headers = {"Content-Disposition": f'attachment; filename="attachment-{number}"'}
        return Response(attachments[number].content, headers=headers, media_type="application/octet-stream")

    async def _act(self, request: Request) -> Response:
        action, body = request.path_params["action"], await _json_body(request)
        call = await run_in_threadpool(self._find, request)
        match action, body:
            case "notes", {"text": str(text)} if 0 < len(text.strip()) <= MAX_NOTE_CHARACTERS:
                text = text.strip().encode(errors="replace").decode()
                corrects = body.get("corrects") if isinstance(body, dict) else None
                if type(corrects) not in (int, type(None)):
                    raise EcallError("corrects must be a note's place in the list, from 0")
                await run_in_threadpool(lambda: self._store.add_note(call.id, text, corrects))
            case "notes", _:
                raise EcallError(f"a note needs a text of 1 to {MAX_NOTE_CHARACTERS} characters")
            case "handled", {"handled": bool(handled)}:
                await run_in_threadpool(lambda: self._store.set_handled(call.id, handled))
            case "handled", _:
                raise EcallError("handled must be true or false")
            case "take", _:
                pass
            case _ if action in ORDERS:
                try:
                    await asyncio.wait_for(asyncio.wrap_future(self._service.order(action, call)), STALLED_S)
                except EcallError as error:
                    raise HTTPException(409, str(error)) from None
                except TimeoutError:
                    raise HTTPException(503, "the lines do not respond") from None
            case _:
                raise HTTPException(404, "there is no such action")
        await run_in_threadpool(self._take, call)
        self._edits += 1
        return JSONResponse({})

    def _take(self, call: CallRecord) -> None:
        """Whoever acts on a call has taken it, even while the disk refuses it."""
        unsaved = self._service.clerk.unsaved()
        self._taken_unsaved = {key for key in (*self._taken_unsaved, call.id) if key in unsaved}
        with contextlib.suppress(*[StoreError] * (call.id in unsaved)):
            self._store.take(call.id)


def _laid_over(unsaved: CallRecord, stored: CallRecord | None) -> CallRecord:
    if not stored:
        return unsaved
    inherited = None if unsaved.msds else stored.incident_msd
    return replace(
        unsaved, handled=stored.handled, taken=stored.taken, incident=stored.incident, incident_msd=inherited
    )


async def _json_body(request: Request) -> object:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"a request may have {MAX_BODY_BYTES} bytes")
    try:
        return json.loads(body or b"{}")
    except (ValueError, RecursionError):
        raise EcallError("the request is not JSON") from None


def _error_response(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code)
    return JSONResponse({"error": str(error)}, 503 if isinstance(error, StoreError) else 400)
