"""A front for a bucket, at which a test makes S3 misbehave."""

import contextlib
import http.client
import http.server
import re
import ssl
import threading
from collections.abc import Callable
from dataclasses import replace

from . import loopback
from .certificates import Identity
from .s3 import Bucket


def error(code: str) -> bytes:
    return f"<Error><Code>{code}</Code></Error>".encode()


class Request(http.server.BaseHTTPRequestHandler):
    server: "Front"
    protocol_version = "HTTP/1.1"

    def log_message(self, *_: object) -> None:
        pass

    def answer(self, status: int, body: bytes, headers: dict[str, str] | None = None) -> None:
        """A Content-Length in `headers` need not be true."""
        self.send_response_only(status)
        for name, value in {"Content-Length": str(len(body)), **(headers or {}), "Connection": "close"}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def forward(self) -> tuple[int, bytes, dict[str, str]]:
        """Returns the bucket's own answer."""
        with contextlib.closing(http.client.HTTPConnection(loopback.HOST, self.server.behind.port, timeout=60)) as bucket:
            bucket.request(self.command, self.path, self.body, dict(self.headers))
            response = bucket.getresponse()
            return response.status, response.read(), {name.title(): value for name, value in response.getheaders()}

    def stall(self) -> None:
        """Says nothing until the client gives up."""
        self.close_connection = True
        self.rfile.read()

    def _serve(self) -> None:
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self)
        (self.server.take_fault(f"{self.command} {self.path}") or Request.pass_on)(self)

    def pass_on(self) -> None:
        self.answer(*self.forward())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _serve


Fault = Callable[[Request], object]


class Front(http.server.ThreadingHTTPServer):
    """`faults` has, for a pattern of method and path, what the next such requests meet. The rest reach the bucket."""

    def __init__(self, behind: Bucket, tls: Identity | None = None) -> None:
        super().__init__((loopback.HOST, 0), Request)
        self.behind, self.bucket = behind, replace(behind, port=self.server_port)
        self.faults: dict[str, list[Fault]] = {}
        self.requests: list[Request] = []
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.certificate, tls.key)
            self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def take_fault(self, request: str) -> Fault | None:
        return next((left.pop(0) for pattern, left in self.faults.items() if left and re.match(pattern, request)), None)

    def handle_error(self, *_: object) -> None:
        """Clients hang up on purpose."""

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
