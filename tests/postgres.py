"""A real PostgreSQL server on loopback, which can be killed or frozen; and a cable to it that can be pulled."""

import contextlib
import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import psycopg
import pytest

PASSWORD = "correct-horse-battery"


def _programs():
    on_path = shutil.which("initdb")
    folders = [Path(on_path).parent] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not folders:
        pytest.skip("PostgreSQL is not installed; run: make interop")
    return folders[-1]


def _as_somebody():
    """PostgreSQL does not run as root. In a user namespace root is all that there is, so it gets one of its own."""
    if os.geteuid() != 0:
        return []
    if Path("/proc/self/uid_map").read_text().split()[2] == "1":
        return ["unshare", "--map-user=1000", "--map-group=1000"]
    return ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    def __init__(self, folder):
        self.port = free_port()
        self._folder = folder
        self._names = (f"centre{number}" for number in itertools.count())
        self._child = None
        folder.chmod(0o777)
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        options = ["-U", "ecall", "-A", "scram-sha-256", "--pwfile=password", "-E", "UTF8", "--no-locale", "--no-sync"]
        command = [*_as_somebody(), _programs() / "initdb", "-D", "data", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def url(self, name, port=None):
        return f"postgresql://ecall:{PASSWORD}@127.0.0.1:{port or self.port}/{name}"

    def new_database(self, template="template1"):
        name = next(self._names)
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    def resume(self):
        """From whatever was done to it."""
        if self._child:
            self._signal(signal.SIGCONT)
        while True:
            if self._child is None:
                self._start()
            with contextlib.suppress(psycopg.OperationalError):
                psycopg.connect(self.url("postgres")).close()
                return
            if self._child.poll() is not None:
                log = (self._folder / "log").read_text()
                assert "pre-existing shared memory" in log[-500:], log  # its last processes are still dying
                self._child = None
            time.sleep(0.05)

    def freeze(self):
        self._signal(signal.SIGSTOP)

    def kill(self):
        if self._child:
            self._signal(signal.SIGKILL)
            self._child.wait()
            self._child = None

    def stop(self):
        if self._child:
            self._signal(signal.SIGCONT)
            self._child.send_signal(signal.SIGQUIT)
            self._child.wait()

    def _start(self):
        options = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with (self._folder / "log").open("a") as log:
            command = [*_as_somebody(), _programs() / "postgres", *options]
            self._child = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)

    def _signal(self, number):
        """Each of its processes is in a group of its own."""
        os.kill(self._child.pid, signal.SIGSTOP)
        children = subprocess.run(["pgrep", "-P", str(self._child.pid)], capture_output=True).stdout.split()
        for process in (*map(int, children), self._child.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, number)


@contextlib.contextmanager
def server():
    with tempfile.TemporaryDirectory() as folder:
        running = Server(Path(folder))
        try:
            running.resume()
            yield running
        finally:
            running.stop()


class Cable:
    """Between one node and the server. While it is pulled nothing passes, and nobody is told."""

    def __init__(self, url, server_port):
        self.is_pulled = False
        self._server_port = server_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{server_port}/", f":{self._listener.getsockname()[1]}/")
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            near, _ = self._listener.accept()
            with contextlib.suppress(OSError):
                far = socket.create_connection(("127.0.0.1", self._server_port))
                for ends in ((near, far), (far, near)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError):
            while True:
                data = source.recv(65536)
                while self.is_pulled:
                    time.sleep(0.02)
                if not data:
                    break
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
