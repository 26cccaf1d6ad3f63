"""An archive on loopback, which counts its requests and can misbehave as real ones do."""

import hashlib
import io
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from astropy.io import fits
from cubes import two_events

import brightcore as bc


def fits_bytes(data):
    fits.writeto(content := io.BytesIO(), data)
    return content.getvalue()


@dataclass
class Page:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)  # None leaves one of the usual ones out
    fault: str = ""  # "cut" or "stall" half way, "silent" from the start, or "no HEAD"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        archive = self.server
        archive.requests.append((self.command, self.path))
        archive.logins.append(self.headers["Authorization"])
        page = archive.pages.get(self.path) or Page(b"<html>Not found", 404)
        if page.fault == "no HEAD" and self.command == "HEAD":
            page = Page(status=405)
        if archive.busy:
            page = Page(status=429, headers={"Retry-After": archive.busy.pop()})
        if page.fault == "silent":
            archive.stalled.set()
            archive.closing.wait()
            return
        usual = {"Content-Length": len(page.body), "ETag": hashlib.sha256(page.body).hexdigest()}
        with suppress(OSError):
            self.send_response(page.status)
            for name, value in (usual | page.headers).items():
                if value is not None:
                    self.send_header(name, value)
            self.end_headers()
            if self.command == "GET":
                half = page.fault in ("cut", "stall")
                self.wfile.write(page.body[: len(page.body) // 2 if half else None])
                if page.fault == "stall":
                    archive.stalled.set()
                    archive.closing.wait()

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class Archive(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.pages, self.requests, self.logins, self.connections = {}, [], [], 0
        self.stalled, self.closing = threading.Event(), threading.Event()
        self.host = f"127.0.0.1:{self.server_port}"
        self.offline = False
        self.busy = []  # The next requests are told to wait for these numbers of seconds.

    def verify_request(self, *_):
        self.connections += 1  # in any protocol
        return not self.offline

    def put(self, path, body=b"", **how):
        """Offer some bytes, and return their address."""
        self.pages[path] = Page(body, **how)
        return f"http://{self.host}{path}"

    def put_folder(self, folder, under="/frames"):
        return [self.put(f"{under}/{f.name}", f.read_bytes()) for f in sorted(folder.iterdir())]

    @property
    def downloads(self):
        return [path for method, path in self.requests if method == "GET"]


@contextmanager
def running_archive():
    with Archive() as archive:
        threading.Thread(target=archive.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield archive
        finally:
            archive.closing.set()
            archive.shutdown()


def results_that_name(address, folder):
    """Result files, by name, that hold an address wherever a result can name a file."""
    fits.writeto(cube := folder / "named.fits", two_events(), overwrite=True)
    result = bc.detect(cube)
    source, run = result.meta["source"], result.run
    everywhere = {"paths": [address], "addresses": [address], "times_file": address}
    changes = {
        "downloaded.nc": ({"paths": ["/gone/0123/a.fits"], "addresses": [address]}, {}),
        "paths.nc": (everywhere, {"found_at": [address]}),
        "times.nc": ({"options": {"times": address}}, {}),
    }
    files = {}
    for name, (in_source, in_run) in changes.items():
        result.meta = result.meta | {"source": source | in_source, "derived_from": [address]}
        result.run, result.path = run | in_run, None
        files[name] = result.save(folder / name, overwrite=True).read_bytes()
    return files
