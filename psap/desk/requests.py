"""Reads what a request asks for, and names what is wrong with it."""

import json
import math
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request

from modem.errors import EcallError
from psap.incidents.search import Filter
from psap.incidents.times import parse_time

MAX_BODY_BYTES = 32 << 10
MAX_LISTED = 500


def filter_of(request: Request) -> Filter:
    query = request.query_params
    return Filter(
        since=parse_time(query["since"]) if query.get("since") else -math.inf,
        until=parse_time(query["until"], end_of_day=True) if query.get("until") else math.inf,
        vin=query.get("vin", ""),
        before=query.get("before"),
        caller=query.get("caller", ""),
    )


def limit_of(request: Request, default: int) -> int:
    return whole_number(request, "limit", default, 1, MAX_LISTED)


def whole_number(request: Request, name: str, default: int, lowest: int, highest: int) -> int:
    text = request.query_params.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10 and lowest <= int(text) <= highest):
        raise EcallError(f"{name} must be from {lowest} to {highest}")
    return int(text)


async def json_body(request: Request) -> dict[str, Any]:
    """JSON that is no object has no keys."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"a request may have {MAX_BODY_BYTES} bytes")
    try:
        content = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        raise EcallError("the request is not JSON") from None
    return content if isinstance(content, dict) else {}
