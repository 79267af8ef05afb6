"""The desk's routes. Each reads the request, asks the incident rules, and gives their answer as JSON."""

import asyncio
import contextlib
import itertools
import json
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp
from starlette.websockets import WebSocket

from modem.errors import EcallError
from modem.msd.model import VEHICLE_TYPES
from psap.desk import metrics
from psap.desk.fetched import fetched_file
from psap.desk.guard import Guard, SignIns
from psap.desk.makers import maker_of
from psap.desk.openapi import openapi_document
from psap.desk.records import NoSuchCallError, Records
from psap.desk.requests import filter_of, json_body, limit_of, whole_number
from psap.desk.towns import load_towns, nearest_town
from psap.desk.voice import VoiceSocket
from psap.incidents import actions
from psap.incidents.actions import Changes, ConflictError
from psap.incidents.events import Entry
from psap.incidents.incident import CallView
from psap.incidents.objects import call_object, detailed_call_object, incident_object
from psap.incidents.times import iso_time
from psap.lines.bridge.parties import Browser
from psap.lines.hearing import NO_MEANS
from psap.lines.orders import BRING_IN, HOLD, NO_MICROPHONE, ORDERS, TALK, TRANSFER
from psap.service import PsapService
from psap.store.schema import RECORDINGS, StoreError

LISTED = 50
ALERTS = 20
MOST_SKIPPED_ALERTS = 1_000_000
NEWS_POLL_S = 0.02
HEARTBEAT_S = 0.25
STALLED_S = 3.0
_STATUSES: dict[type, int] = {NoSuchCallError: 404, ConflictError: 409, StoreError: 503}


class Desk:
    """`more_alarms` gives those of the background jobs."""

    def __init__(self, service: PsapService, more_alarms: Callable[[], list[str]]) -> None:
        self.closing = False
        self._service = service
        self._more_alarms = more_alarms
        self._records = Records(service)
        self._sign_ins = SignIns(lambda: service.config)

    def application(self) -> ASGIApp:
        routes = [*self.routes(), Mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True))]
        handlers = dict.fromkeys((HTTPException, EcallError, ClientDisconnect), _error_response)
        app = Starlette(routes=routes, exception_handlers=handlers, lifespan=self._warm_up)
        return Guard(app, self._sign_ins, self._service.config.desk.tile_url)

    def routes(self) -> list[Route | WebSocketRoute]:
        return [
            Route("/metrics", self._metrics),
            Route("/api/openapi.json", self._openapi),
            Route("/api/drain", self._drain, methods=["POST"]),
            Route("/api/health", self._health),
            Route("/api/state", self._state),
            Route("/api/stream", self._stream),
            Route("/api/settings", self._settings),
            Route("/api/session", self._session, methods=["POST"]),
            Route("/api/alerts", self._alerts),
            Route("/api/incidents", self._incidents),
            Route("/api/incidents/{id}", self._incident),
            Route("/api/calls", self._calls),
            Route("/api/calls/{id}", self._call),
            Route("/api/calls/{id}/recording", self._recording),
            Route("/api/calls/{id}/attachments/{number:int}", self._attachment),
            Route("/api/calls/{id}/{action}", self._act, methods=["POST"]),
            WebSocketRoute("/api/calls/{id}/voice", self._voice),
        ]

    @contextlib.asynccontextmanager
    async def _warm_up(self, app: Starlette) -> AsyncIterator[None]:
        """The first use of the thread pool imports for a tenth of a second, which no operator should wait for."""
        await run_in_threadpool(self._records.check_readable)
        load_towns()
        yield

    def _alarms(self) -> list[str]:
        alarms = [*self._service.alarms(), *self._more_alarms()]
        if 0 < self._service.stepped_at < time.monotonic() - STALLED_S:
            alarms.insert(0, "the lines have stopped; restart the PSAP")
        if self._records.read_problem:
            alarms.append(self._records.read_problem)
        return alarms

    def _snapshot(self) -> dict[str, Any]:
        return {
            **self._service.describe(),
            "alarms": self._alarms(),
            "obstacles": self._service.obstacles(),
            "revision": self._service.journal.revision,
            "time": iso_time(self._service.context.wall_clock()),
        }

    def _health(self, request: Request) -> Response:
        """It is ok only if a crash call would now be answered, stored and shown, and no caller goes unheard."""
        self._records.check_readable()
        alarms = self._problems()
        content: dict[str, Any] = {"ok": not alarms, "alarms": alarms}
        warnings = [self._service.reload_problem]
        if not self._service.hearing.has_means:
            warnings.append(f"nobody could hear a caller: {NO_MEANS}")
        if any(warnings):
            content["warnings"] = [warning for warning in warnings if warning]
        return JSONResponse(content, 503 if alarms else 200)

    def _problems(self) -> list[str]:
        problems = [*self._alarms(), *self._service.obstacles(), self._service.hearing.problem]
        return [problem for problem in problems if problem]

    def _metrics(self, request: Request) -> Response:
        waiting = None
        with contextlib.suppress(StoreError):
            _, waiting = self._records.read(lambda reader: reader.waiting(1))
        return Response(
            metrics.metrics_text(self._service, len(self._problems()), waiting), media_type=metrics.CONTENT_TYPE
        )

    async def _openapi(self, request: Request) -> Response:
        return JSONResponse(openapi_document())

    async def _drain(self, request: Request) -> Response:
        """It answers once new calls are being refused."""
        self._service.drain()
        give_up_at = time.monotonic() + STALLED_S
        while not self._service.has_left_sip:
            if time.monotonic() > give_up_at:
                raise HTTPException(503, "the lines do not respond")
            await asyncio.sleep(NEWS_POLL_S)
        return JSONResponse({})

    async def _voice(self, socket: WebSocket) -> None:
        call_id = socket.path_params["id"]
        operator = socket.scope["operator"]

        async def join(party: Browser) -> None:
            view = await run_in_threadpool(self._records.view, call_id)
            try:
                await _outcome_of(self._service.order(TALK, view, operator, party=party))
            except HTTPException as error:
                raise EcallError(error.detail) from None
            was_left = view.call.unattended is not None
            await run_in_threadpool(
                self._records.act, call_id, operator, partial(actions.take_to_talk, was_left=was_left)
            )

        await VoiceSocket(socket, lambda: self._sign_ins.still_holds(socket)).run(join)

    async def _state(self, request: Request) -> Response:
        return JSONResponse(self._snapshot())

    async def _stream(self, request: Request) -> Response:
        # Each browser is sent the latest state when it is ready for one, so nothing queues up behind a slow one.
        async def states() -> AsyncIterator[str]:
            revision = None
            sent_at = 0.0
            yield "retry: 1000\n\n"
            while not self.closing and self._sign_ins.still_holds(request):
                if revision != self._service.journal.revision or time.monotonic() > sent_at + HEARTBEAT_S:
                    revision = self._service.journal.revision
                    sent_at = time.monotonic()
                    yield f"data: {json.dumps(self._snapshot())}\n\n"
                await asyncio.sleep(NEWS_POLL_S)

        return StreamingResponse(states(), media_type="text/event-stream")

    async def _settings(self, request: Request) -> Response:
        desk = self._service.config.desk
        maps = {"tile_url": desk.tile_url, "tile_credit": desk.tile_credit, "map_url": desk.map_url}
        destinations = [each.name for each in self._service.config.destination]
        phones = {"can_pass_on": self._service.config.sip is not None, "destinations": destinations}
        return JSONResponse({**maps, **phones, "vehicles": VEHICLE_TYPES, "operator": request.scope["operator"]})

    async def _session(self, request: Request) -> Response:
        """Turns the bearer token into a cookie, which the event stream and the audio player can carry."""
        response = JSONResponse({})
        if self._sign_ins.are_needed:
            cookie = self._sign_ins.cookie_of(request.scope["operator"])
            is_tls = self._service.config.desk.certificate is not None
            response.set_cookie(self._sign_ins.cookie_name, cookie, secure=is_tls, httponly=True, samesite="strict")
        return response

    def _alerts(self, request: Request) -> Response:
        if request.query_params.get("can_talk") == "1":
            self._service.hearing.note_a_page()
        limit = limit_of(request, ALERTS)
        offset = whole_number(request, "offset", 0, 0, MOST_SKIPPED_ALERTS)
        views, count = self._records.read(lambda reader: reader.waiting(limit, offset))
        return JSONResponse({"alerts": [call_object(view) for view in views], "count": count})

    def _calls(self, request: Request) -> Response:
        wanted = filter_of(request)
        limit = limit_of(request, LISTED)
        views = self._records.read(lambda reader: reader.newest(wanted, limit + 1))
        return JSONResponse({"calls": [call_object(view) for view in views[:limit]], "next": _next(views, limit)})

    def _incidents(self, request: Request) -> Response:
        wanted = filter_of(request)
        limit = limit_of(request, LISTED)
        views = self._records.read(lambda reader: list(itertools.islice(reader.newest_incidents(wanted), limit + 1)))
        incidents = [incident_object(view.incident) for view in views[:limit]]
        return JSONResponse({"incidents": incidents, "next": _next(views, limit)})

    def _incident(self, request: Request) -> Response:
        """Any of its calls' ids will do, so that an id outlives a join."""
        return JSONResponse(incident_object(self._view(request).incident))

    def _call(self, request: Request) -> Response:
        content = detailed_call_object(self._view(request))
        position = content["position"]
        content["maker"] = maker_of(content["vin"]) if content["vin"] else None
        content["town"] = nearest_town(position["latitude_deg"], position["longitude_deg"]) if position else None
        return JSONResponse(content)

    def _recording(self, request: Request) -> Response:
        call = self._view(request).call
        path = self._service.config.data / RECORDINGS / Path(call.recording or "none").name
        if path.is_file():
            return FileResponse(path, media_type="audio/wav")
        if call.recording and self._service.node:
            response = fetched_file(partial(self._service.node.fetch_recording, call.id), "audio/wav")
            if response:
                return response
        raise HTTPException(404, "the call has no recording")

    def _attachment(self, request: Request) -> Response:
        attachments = self._view(request).call.attachments
        number = request.path_params["number"]
        if number >= len(attachments):
            raise HTTPException(404, "the call has no such attachment")
        # Whatever type the caller gave it, no browser is to run it.
        headers = {"Content-Disposition": f'attachment; filename="attachment-{number}"'}
        return Response(attachments[number].content, headers=headers, media_type="application/octet-stream")

    def _view(self, request: Request) -> CallView:
        return self._records.view(request.path_params["id"])

    async def _act(self, request: Request) -> Response:
        """It answers once what was done is on disk. If the disk refuses that, it is kept and the answer says so."""
        call_id = request.path_params["id"]
        action = request.path_params["action"]
        operator = request.scope["operator"]
        body = await json_body(request)
        written = await self._give_order(request, action, body) if action in ORDERS else []

        def decide(view: CallView) -> Changes:
            return self._changes_for(action, body, view, operator)

        written += await run_in_threadpool(self._records.act, call_id, operator, decide, str(body.get("key") or ""))
        is_stored = await run_in_threadpool(self._service.journal.wait_until_saved, written)
        if action == "take" and written and self._service.node:
            await run_in_threadpool(self._check_taken_first, call_id, written)
        return JSONResponse({} if is_stored else {"stored": False})

    def _check_taken_first(self, call_id: str, written: list[Entry]) -> None:
        """An operator on another node may have taken it in the same moment. The centre's journal says who was first."""
        assert self._service.node
        self._service.node.wait_until_shared()
        call = self._records.view(call_id).call
        if call.taken_by != written[0].operator:
            raise ConflictError(f"{call.taken_by} has taken this call")

    def _changes_for(self, action: str, body: dict[str, Any], view: CallView, operator: str) -> Changes:
        match action:
            case "take":
                return actions.take(view, operator, take_over=body.get("take_over") is True)
            case "handled":
                return actions.set_handled(view.incident, body.get("handled"), body.get("revision"))
            case "notes":
                return actions.add_note(view, body.get("text"), body.get("corrects")) + actions.take_if_free(view)
            case "split":
                return actions.split(view)
            case "join" if isinstance(body.get("to"), str):
                other = self._records.view(body["to"].encode(errors="replace").decode())
                return actions.join(view.incident, other.incident)
            case "join":
                raise EcallError("to must be the id of a call of the other incident")
            case _ if action == NO_MICROPHONE:
                return []
            case _ if action in ORDERS:
                return actions.take_if_free(view)
        raise HTTPException(404, "there is no such action")

    async def _give_order(self, request: Request, name: str, body: dict[str, Any]) -> list[Entry]:
        view = await run_in_threadpool(self._view, request)
        to = body.get("to") if name in (TRANSFER, BRING_IN) else ""
        held = body.get("held") if name == HOLD else True
        if not isinstance(to, str) or not to.isprintable():
            raise EcallError("to must be a destination's name, or a SIP URI")
        if not isinstance(held, bool):
            raise EcallError("held must be true or false")
        return await _outcome_of(self._service.order(name, view, request.scope["operator"], to=to, held=held))


async def _outcome_of(order: Future[list[Entry]]) -> list[Entry]:
    try:
        return await asyncio.wait_for(asyncio.wrap_future(order), STALLED_S)
    except EcallError as error:
        raise ConflictError(str(error)) from None
    except TimeoutError:
        raise HTTPException(503, "the lines do not respond") from None


def _next(views: list[CallView], limit: int) -> str | None:
    """The `before` of the next page, if there is one."""
    return views[limit - 1].call.id if len(views) > limit else None


def _error_response(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code)
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)
    return JSONResponse({"error": str(error)}, status)
