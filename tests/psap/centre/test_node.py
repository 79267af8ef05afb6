"""Real PSAPs on one PostgreSQL, with cars that call them by SIP."""

import contextlib
import io
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from modem.arrays import to_pcm
from psap.incidents.times import parse_time
from tests.interop.peers import psap, until
from tests.postgres import PASSWORD, Cable, free_port
from tests.psap.calls import RENAULT, VOLKSWAGEN
from tests.psap.desk.cars import Car, fresh_msd
from tests.psap.desk.test_page_with_sip import press, sign_in
from tests.psap.desk.test_talk import SpeakingCar
from tests.psap.test_webhooks import SECRET, webhook
from tests.psap.tones import tone, tones_in

pytestmark = [pytest.mark.realtime, pytest.mark.postgres]

TOKENS = {"Ana": 16 * "a", "Ben": 16 * "b"}


class Node:
    def __init__(self, service):
        self.service = service
        self.address = service.address
        self.sip = "127.0.0.1", int(self.address.rpartition(":")[2])
        self.url = service.wait_for("desk_ready")["url"]
        self._desk = httpx.Client(base_url=f"{self.url}api/", trust_env=False, timeout=20)

    def get(self, path):
        return self._desk.get(path, headers={"Authorization": f"Bearer {TOKENS['Ana']}"})

    def post(self, call_id, action, operator="Ana", **body):
        headers = {"Authorization": f"Bearer {TOKENS[operator]}"}
        return self._desk.post(f"calls/{call_id}/{action}", json=body, headers=headers)

    def call(self, call_id):
        return self.get(f"calls/{call_id}").json()

    def calls(self):
        return self.get("calls").json()["calls"]

    def newest(self, count=1):
        """Its id, once there are so many."""
        return until(lambda: len(calls := self.calls()) >= count and calls[0]["msds"] and calls[0]["id"])

    def alarms(self):
        return " ".join(self.get("state").json()["alarms"])

    def kill(self):
        self.service.child.kill()
        self.service.child.wait()


@pytest.fixture
def start(tmp_path, database):
    with contextlib.ExitStack() as stack:

        def start(name, url=database, more="", before=()):
            operators = "".join(f'[[operator]]\nname = "{each}"\ntoken = "{TOKENS[each]}"\n' for each in TOKENS)
            (tmp_path / f"{name}.toml").write_text(f'pace = "quick"\n{more}\n{operators}')
            flags = ["--config", f"{name}.toml", "--sip", "127.0.0.1:0", "--database", url, "--node", name]
            return Node(stack.enter_context(psap(tmp_path, *flags, name=name, before=before)))

        yield start
    assert not any(PASSWORD.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def refusal(tmp_path, *flags):
    command = [sys.executable, "-m", "harness", "psap", "run", "--sip", "127.0.0.1:0", "--port", "0", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert PASSWORD not in line + done.stdout
    return line


def test_a_call_is_worked_from_another_nodes_desk(start):
    north, south = start("north"), start("south")
    car = Car(north.address).dial(fresh_msd())
    call_id = south.newest()
    assert (south.call(call_id)["node"], south.call(call_id)["ended"]) == ("north", None)
    assert south.post(call_id, "request-msd").json() == {}
    car.gets("INFO")
    car.send_msd(fresh_msd(occupants=4, message_id=2))
    until(lambda: [order["state"] for order in south.call(call_id)["orders"]] == ["done"])
    until(lambda: any(line["call"] == call_id for line in south.get("state").json()["other_lines"]))
    assert "on node north" in south.post(call_id, "call-back").json()["error"]
    assert "emergency" in south.post(call_id, "transfer", to="sip:112@127.0.0.1").json()["error"]
    assert south.post(call_id, "clear-down").json() == {}
    car.gets("BYE")

    until(lambda: not any(line["call"] for line in south.get("state").json()["other_lines"]))
    car.to = south.sip
    assert south.post(call_id, "call-back").json() == {}
    until(lambda: any(line["calling_back"] for line in north.get("state").json()["other_lines"]))
    assert north.post(call_id, "cancel-call-back").json() == {}
    car.gets("CANCEL")

    Car(south.address).dial(fresh_msd())
    assert north.call(north.newest(2))["incident"] == call_id


def test_of_two_who_take_a_call_together_one_wins(start):
    nodes = {"Ana": start("north"), "Ben": start("south")}
    for number in range(8):
        Car(nodes["Ana"].address, f"sip:+4477009001{number:02}@car.invalid").dial(fresh_msd(f"{RENAULT[:-1]}{number}"))
        call_id = nodes["Ben"].newest(number + 1)
        with ThreadPoolExecutor() as pool:
            takes = {name: pool.submit(node.post, call_id, "take", name) for name, node in nodes.items()}
        statuses = {take.result().status_code: name for name, take in takes.items()}
        assert statuses.keys() == {200, 409}
        assert {node.call(call_id)["taken_by"] for node in nodes.values()} == {statuses[200]}


def test_an_operator_talks_on_another_nodes_call_until_that_node_dies(start):
    north, south = start("north"), start("south")
    car = SpeakingCar(north.address)
    car.speak(300, VOLKSWAGEN)
    call_id = south.newest()
    url = f"{south.url.replace('http', 'ws')}api/calls/{call_id}/voice"
    headers = {"Authorization": f"Bearer {TOKENS['Ben']}"}
    frames = to_pcm(tone(1100)).reshape(-1, 160)

    def talk(socket, count):
        heard = []
        for number in range(count):
            socket.send(frames[number % len(frames)].tobytes())
            heard.append(np.frombuffer(socket.recv(20), "<i2"))
        return np.concatenate(heard)

    with connect(url, additional_headers=headers, proxy=None) as socket:
        assert socket.recv(20) == "joined"
        assert tones_in(
            talk(socket, 300)[-8000:],
        ) == {300}
        assert car.hears() == {1100}
    until(lambda: "Ben's page was closed" in (south.call(call_id)["unattended"] or ""))

    with connect(url, additional_headers=headers, proxy=None) as socket:
        assert socket.recv(20) == "joined"
        north.kill()
        with pytest.raises(ConnectionClosed, match="no sound"):
            talk(socket, 1000)


def test_a_dead_nodes_call_is_cut_off_and_can_be_heard_and_called_back(start):
    north, south = start("north"), start("south")
    other = Car(south.address, "sip:+447700900001@car.invalid").dial(fresh_msd(RENAULT))
    own_id = south.newest()
    car = SpeakingCar(north.address)
    car.speak(300, VOLKSWAGEN)
    call_id = south.newest(2)
    south.post(call_id, "take")
    until(lambda: len(south.get(f"calls/{call_id}/recording").content) > 6 * 32000)
    north.kill()
    assert "does not respond" in south.post(call_id, "clear-down").json()["error"]
    until(lambda: south.call(call_id)["cut_off"])
    assert south.call(call_id)["alert"] == "unattended"
    audio, _ = soundfile.read(io.BytesIO(south.get(f"calls/{call_id}/recording").content), dtype="int16")
    assert tones_in(
        audio[-8000:, 0],
    ) == {300}

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(f"{south.url}?call={call_id}")
        sign_in(page, TOKENS["Ben"])
        expect(page.locator("#news")).to_contain_text("CUT OFF")
        expect(page.locator("#obstacles")).to_contain_text("Node north has stopped")
        car.to = south.sip
        press(page, "Call back")
        car.answer()

    north = start("north")
    assert north.call(north.calls()[0]["id"])["source"] == "call-back"
    assert north.call(call_id)["end_reason"] == "cut off: node north stopped"
    assert north.call(own_id)["ended"] is None
    other.hang_up()


def test_a_node_that_restarts_without_the_database_ends_only_its_own_calls(start, postgres_server):
    north, south = start("north"), start("south")
    Car(south.address, "sip:+447700900001@car.invalid").dial(fresh_msd(RENAULT))
    theirs = north.newest()
    Car(north.address).dial(fresh_msd())
    own = north.newest(2)
    postgres_server.kill()
    north.kill()
    north = start("north")
    until(lambda: north.call(own)["end_reason"] == "interrupted")
    assert "NOT being shared" in north.alarms()
    Car(north.address).dial(fresh_msd())
    postgres_server.resume()
    south.newest(3)
    until(lambda: not north.alarms())
    assert south.call(own)["cut_off"]
    assert north.call(theirs)["ended"] is None


def test_while_the_database_hangs_both_go_on_and_neither_takes_the_other_for_dead(start, postgres_server):
    north, south = start("north"), start("south")
    Car(north.address).dial(fresh_msd())
    call_id = south.newest()
    postgres_server.freeze()
    for node, operator in ((north, "Ana"), (south, "Ben")):
        assert node.post(call_id, "take", operator).status_code == 200
        assert node.post(call_id, "notes", operator, text=operator).json() == {}
    Car(south.address, "sip:+447700900001@car.invalid").dial(fresh_msd(RENAULT))
    south.newest(2)
    until(lambda: north.alarms() and south.alarms())
    assert north.get("health").status_code == 503
    assert "without the database" in south.post(call_id, "clear-down").json()["error"]
    time.sleep(5)  # until both have been silent for long enough to seem dead
    postgres_server.resume()
    north.newest(2)
    until(lambda: len(north.call(call_id)["notes"]) == len(south.call(call_id)["notes"]) == 2)
    until(lambda: not (north.alarms() or south.alarms()))
    assert north.call(call_id)["taken_by"] == south.call(call_id)["taken_by"]
    assert "also took this call" in north.call(call_id)["warnings"][-1]
    assert north.service.events("cut_off") + south.service.events("cut_off") == []


def test_a_call_that_was_taken_for_cut_off_is_shown_as_up_again(start, database, postgres_server):
    cable = Cable(database, postgres_server.port)
    north, south = start("north", cable.url), start("south")
    Car(north.address).dial(fresh_msd())
    call_id = south.newest()
    cable.is_pulled = True
    until(lambda: south.call(call_id)["cut_off"])
    assert north.call(call_id)["ended"] is None
    cable.is_pulled = False
    until(lambda: south.call(call_id)["ended"] is None)
    assert south.call(call_id)["unattended"] is None


def test_a_wrong_clock_on_one_node_changes_nothing(start, tmp_path):
    (tmp_path / "slow").mkdir()
    (tmp_path / "slow/sitecustomize.py").write_text("import time; time.time = lambda true=time.time: true() - 108000")
    north = start("north")
    south = start("south", before=["env", f"PYTHONPATH={tmp_path / 'slow'}"])
    assert south.service.wait_for("started")["time"] < time.time() - 100_000
    Car(north.address).dial(fresh_msd(occupants=1))
    first = south.newest()
    Car(south.address).dial(fresh_msd(occupants=2))
    redial = north.call(north.newest(2))
    assert parse_time(redial["started"]) == pytest.approx(time.time(), abs=60)
    assert redial["incident"] == first
    assert redial["vehicle"]["readings"][-1]["msd"]["occupants"] == 2


def test_a_webhook_gets_each_msd_once_also_if_its_node_dies_first(start):
    delivered = []
    refused = []
    is_up = True

    def answer(handler, body):
        (delivered if is_up else refused).append(json.loads(body)["key"])
        handler.send_response(204 if is_up else 503)
        handler.end_headers()

    with webhook(answer) as hook:
        table = f'[[webhook]]\nurl = "{hook.url}"\nsecret = "{SECRET}"'
        north, south = start("north", more=table), start("south", more=table)
        Car(north.address).dial(fresh_msd()).hang_up()
        first = south.newest()
        until(lambda: delivered)
        is_up = False
        Car(north.address).dial(fresh_msd()).hang_up()
        second = south.newest(2)
        until(lambda: len(refused) >= 3)
        north.kill()
        is_up = True
        until(lambda: len(delivered) == 2)
        north = start("north", more=table)
        Car(north.address).dial(fresh_msd()).hang_up()
        third = south.newest(3)
        until(lambda: f"{third}/1" in delivered)
    assert delivered == [f"{call_id}/1" for call_id in (first, second, third)]


def test_what_a_node_refuses_to_start_with(start, tmp_path, database, postgres_server):
    north = start("north")
    assert "called north" in refusal(tmp_path, "--data", "twin", "--database", database, "--node", "north")
    assert north.alarms() == ""
    nowhere = postgres_server.url("ecall", free_port())
    assert "refused" in refusal(tmp_path, "--data", "new", "--database", nowhere)
    north.kill()
    assert "belongs to a centre" in refusal(tmp_path, "--data", "north")
