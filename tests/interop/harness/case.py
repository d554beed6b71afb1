"""The base of every test: a folder of its own, and processes that end with it."""

import os
import tempfile
import unittest
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from . import loopback, server
from .process import Daemon
from .server import Server
from .site import Site, binary_under_test

D = TypeVar("D", bound=Daemon)


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="restante-")))

    def binary(self) -> Path:
        return binary_under_test()

    def own(self, daemon: D) -> D:
        """Ends the program with the test, which fails if it panicked."""
        self.addCleanup(lambda: self.assertEqual([line for line in daemon.lines if "panicked at" in line], []))
        self.addCleanup(daemon.kill)
        return daemon

    def file(self, name: str, content: bytes) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def starter_site(self, name: str = "site") -> Site:
        site = Site(self.folder / name, self.binary())
        site.run("init")
        return site

    def new_site(self, name: str = "site", *, host: str = loopback.HOST, options: str = "", rest: str = "") -> Site:
        """A site with the ODF of `server.odf`."""
        site = self.starter_site(name)
        site.odf.write_text(server.odf(host=host, options=options, rest=rest))
        site.run("passwd", server.USER, stdin=f"{server.PASSWORD}\n".encode())
        return site

    def serve(self, site: Site, env: Mapping[str, str] | None = None) -> Server:
        started = self.own(Server(site, env))
        started.await_ready()
        return started

    def assert_same(self, got: bytes, expected: bytes, what: str = "the content") -> None:
        """Says where they part, without printing megabytes."""
        if got != expected:
            at = len(os.path.commonprefix([got, expected]))
            self.fail(
                f"{what} has {len(got)} bytes for {len(expected)}, "
                f"and at byte {at} {got[at : at + 20]!r} for {expected[at : at + 20]!r}"
            )

    def assert_same_files(self, got: Mapping[str, bytes], expected: Mapping[str, bytes]) -> None:
        self.assertEqual(sorted(got), sorted(expected))
        for name in expected:
            self.assert_same(got[name], expected[name], name)
