"""The page of progress that comes before the server."""

import json
import threading
from urllib.request import urlopen

from brightcore.dashboard.server.run import free_port
from brightcore.dashboard.server.starting import progress_page


def test_it_tells_the_stage_and_then_frees_the_port():
    port, heard, announced = free_port(0), [], threading.Event()

    def get(path):
        with urlopen(f"http://127.0.0.1:{port}/sun/{path}") as answer:
            return answer.read().decode()

    with progress_page(
        "127.0.0.1", port, "/sun", lambda *s: heard.append(s), announced.set
    ) as tell:
        tell("Filtering", 1, 4)
        assert 'fetch("/sun/alive"' in get("?file=run.nc")
        assert json.loads(get("alive")) == {"stage": "Filtering", "fraction": 0.25}
        assert announced.wait(30)
    assert heard == [("Filtering", 1, 4)]
    assert free_port(port) == port
