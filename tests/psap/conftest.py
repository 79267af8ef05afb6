import threading
import time

import pytest

from psap.desk.server import serving
from tests.support import virtual_bench


@pytest.fixture
def desk(tmp_path, request):
    """Both services on the virtual clock, which runs at a few times real time, and the real desk server."""
    bench = virtual_bench(tmp_path)
    desk_keys = dict(getattr(request, "param", {}))
    for number, operator in enumerate(desk_keys.pop("operators", ())):
        bench.configs["psap"][f"[[operator]] # {number}"] = operator
    bench.configs["psap"]["[desk]"] |= desk_keys
    with bench:
        bench.now, bench.running, bench.lock = time.monotonic() + 1e5, True, threading.Lock()

        def keep_stepping():
            while bench.running:
                with bench.lock:
                    bench.step()
                time.sleep(0.002)

        def perform(action):
            with bench.lock:
                bench.perform(action)

        thread = threading.Thread(target=keep_stepping)
        thread.start()
        server = serving(bench.psap)
        bench.url, bench.do, bench.stop_serving = server.__enter__(), perform, lambda: server.__exit__(None, None, None)
        yield bench
        bench.stop_serving()
        bench.running = False
        thread.join()
