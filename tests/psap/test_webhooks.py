"""Webhooks, against servers that fail, hang and drip."""

import contextlib
import hashlib
import hmac
import http.server
import json
import threading
import time

import pytest

from psap import webhooks
from psap.config import WebhookConfig
from psap.incidents import events
from psap.incidents.events import Entry
from psap.incidents.filing import entries_for
from psap.store.database import Store
from psap.webhooks import Courier
from tests.support import EXAMPLE, call_record

SECRET = 16 * "s"


@contextlib.contextmanager
def webhook(answer):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            with contextlib.suppress(OSError):
                answer(self, self.rfile.read(int(self.headers["Content-Length"])))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield WebhookConfig(f"http://127.0.0.1:{server.server_port}/in", SECRET)
        server.shutdown()


def queue_a_message(folder, hook):
    Store(folder).append(entries_for(call_record("one", EXAMPLE), None, "north"), {hook.url: ()})


def test_messages_are_signed_and_retried_with_back_off_across_a_restart(tmp_path):
    requests = []
    statuses = [500, 302, 204]

    def answer(handler, body):
        requests.append((handler.headers, body))
        handler.send_response(statuses.pop(0))
        handler.end_headers()

    counts = []
    with webhook(answer) as hook:
        queue_a_message(tmp_path, hook)
        for now in (100, 100.9, 110, 111.9, 120, 999):
            Courier(Store(tmp_path).outbox(hook.url), hook, [].append).deliver_due(now)
            counts.append(len(requests))
    assert counts == [1, 1, 2, 2, 3, 3]
    assert {headers["Idempotency-Key"] for headers, _ in requests} == {"one/1"}
    headers, body = requests[-1]
    digest = hmac.new(SECRET.encode(), headers["X-Ecall-Timestamp"].encode() + b"." + body, hashlib.sha256).hexdigest()
    assert headers["X-Ecall-Signature"] == f"sha256={digest}"
    assert json.loads(body)["call"]["msds"][0]["occupants"] == 2


@pytest.mark.parametrize("drip", [b"", b"H"])
def test_one_that_hangs_or_drips_is_given_up_logged_and_alarmed(tmp_path, monkeypatch, drip):
    monkeypatch.setattr(webhooks, "DEADLINE_S", 0.3)
    over = threading.Event()

    def answer(handler, body):
        while not over.wait(0.05):
            handler.wfile.write(drip)

    log = []
    with webhook(answer) as hook:
        queue_a_message(tmp_path, hook)
        queued_by = time.time()
        courier = Courier(Store(tmp_path).outbox(hook.url), hook, log.append)
        courier.deliver_due(queued_by)
        over.set()
    assert "no whole answer" in log[0].text
    assert courier.problem(queued_by) is None
    assert "MSDs are waiting" in courier.problem(queued_by + webhooks.OLDEST_UNTIL_ALARM_S)


def test_a_receiver_gets_the_further_events_that_it_asks_for_and_no_other(tmp_path):
    store = Store(tmp_path)
    asked = {"all": ("call", "taken", "note", "ended", "handled"), "one": ("ended",), "nothing": ()}
    store.append(entries_for(call_record("one", EXAMPLE), None, "north"), asked)
    store.append(entries_for(call_record("silent"), None, "north"), asked)
    deeds = [events.Taken(), events.NoteAdded("awake"), events.HandledSet(True)]
    store.append([Entry("silent", 1.7e9, "north", event, "Ana") for event in deeds], asked)
    bodies = {url: [json.loads(message.body) for message in store.outbox(url).due(1e10)] for url in asked}
    types = {url: " ".join(body["type"] for body in each) for url, each in bodies.items()}
    assert types == {"all": "call msd ended call ended taken note handled", "one": "msd ended ended", "nothing": "msd"}
    assert list(bodies["nothing"][0]) == ["type", "key", "call"]
    note = bodies["all"][-2]
    assert (note["operator"], note["note"]["text"], note["call"]["msds"]) == ("Ana", "awake", [])
