"""The web console's API, through Python's own HTTP client."""

import http.client
import json
import ssl
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from email.message import Message
from typing import Any

from . import loopback
from .server import Server


@dataclass(frozen=True)
class Response:
    status: int
    headers: Message
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)


@dataclass(frozen=True)
class Api:
    port: int
    headers: Mapping[str, str] = field(default_factory=dict)
    tls: ssl.SSLContext | None = None

    @staticmethod
    def of(server: Server, role: str | None = None) -> "Api":
        """With a new token of this role, under the role's name."""
        listener = server.expect(r"CMB2109I - HTTP(S?) .* ON .+:(\d+)$")
        token = role and server.site.run("token", role, "--role", role).decode().strip()
        tls = ssl.create_default_context(cafile=server.site.ca) if listener[1] else None
        return Api(int(listener[2]), {"Authorization": f"Bearer {token}"} if token else {}, tls)

    def connect(self) -> http.client.HTTPConnection:
        if self.tls:
            return http.client.HTTPSConnection(loopback.HOST, self.port, timeout=60, context=self.tls)
        return http.client.HTTPConnection(loopback.HOST, self.port, timeout=60)

    def ask(self, method: str, path: str, body: Any = None, headers: Mapping[str, str] | None = None) -> Response:
        """A path that is not absolute is under /api/v1. A dict is sent as JSON."""
        kind = {"Content-Type": "application/json"} if isinstance(body, dict) else {}
        with closing(self.connect()) as connection:
            target = path if path.startswith("/") else f"/api/v1/{path}"
            connection.request(method, target, json.dumps(body) if kind else body, {**self.headers, **kind, **(headers or {})})
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())

    def done(self, method: str, path: str, body: Any = None) -> Any:
        response = self.ask(method, path, body)
        assert response.status < 300, f"{method} {path}: {response.status} {response.body!r}"
        return response.json if response.body else None

    def get(self, path: str) -> Any:
        return self.done("GET", path)
