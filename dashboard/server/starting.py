"""A plain page of progress, which holds the server's port while its data are opened."""

import json
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from brightcore._utils.progress import Progress

ANNOUNCE_AFTER_SECONDS = 0.3  # a start that is quicker, or fails sooner, is not announced


class _Server(ThreadingTCPServer):
    allow_reuse_address = os.name == "posix"  # on Windows it would let others take the port
    daemon_threads = True


@contextmanager
def progress_page(
    address: str, port: int, prefix: str, report: Progress, announce: Callable[[], Any]
) -> Iterator[Progress]:
    """Serve a page of progress, and yield the progress function that updates it.

    That function also calls `report`. `announce` is called once if the start is slow. The page
    needs no login, so it tells nothing but the stage. It reloads when the real server has the port.
    """
    status = {"stage": "Starting", "fraction": 0.0}
    page = Path(__file__).with_name("starting.html").read_text(encoding="utf-8")
    page = page.replace("ALIVE", json.dumps(f"{prefix}/alive").replace("<", r"\u003c"))

    class Handler(BaseHTTPRequestHandler):
        timeout = 10  # seconds for which a silent client may hold a thread

        def do_GET(self) -> None:
            kind = "text/html; charset=utf-8"
            body = page
            if self.path == f"{prefix}/alive":  # where the real server answers 204
                kind = "application/json"
                body = json.dumps(status)
            with suppress(OSError):
                self.send_response_only(200)
                self.send_header("Content-Type", kind)
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(body.encode())

        def log_message(self, *_: Any) -> None:
            pass

    def progress(stage: str, step: int, steps: int) -> None:
        status.update(stage=stage, fraction=step / max(steps, 1))
        report(stage, step, steps)

    timer = threading.Timer(ANNOUNCE_AFTER_SECONDS, announce)
    with _Server((address, port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        timer.start()
        try:
            yield progress
        finally:
            timer.cancel()
            timer.join()
            server.shutdown()
