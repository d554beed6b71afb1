"""What every measurement needs: a folder, a server in it, and transfers that keep no data."""

import contextlib
import ftplib
import os
import ssl
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import loopback, server
from harness.server import Server
from harness.site import Site, binary_under_test

MIB = 1 << 20
NOISE = memoryview(os.urandom(MIB))


@contextlib.contextmanager
def folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="restante-bench-") as name:
        yield Path(name)


def new_site(path: Path, options: str = "") -> Site:
    site = Site(path, binary_under_test())
    site.run("init")
    site.odf.write_text(server.odf(host=loopback.HOST, options=options))
    site.run("passwd", server.USER, stdin=server.PASSWORD.encode())
    return site


@contextlib.contextmanager
def serving(site: Site) -> Iterator[Server]:
    """The server gets SIGKILL at the end."""
    running = Server(site)
    try:
        running.expect("CMB002I", seconds=600)
        yield running
    finally:
        running.kill()


def upload(ftp: ftplib.FTP, name: str, size: int) -> None:
    with ftp.transfercmd(f"STOR {name}") as data:
        for sent in range(0, size, MIB):
            data.sendall(NOISE[: size - sent])
        if isinstance(data, ssl.SSLSocket):
            data.unwrap()
    ftp.voidresp()


def download(ftp: ftplib.FTP, name: str, size: int) -> None:
    room, received = bytearray(min(size + 1, MIB)), 0
    with ftp.transfercmd(f"RETR {name}") as data:
        while count := data.recv_into(room):
            received += count
        if isinstance(data, ssl.SSLSocket):
            data.unwrap()
    ftp.voidresp()
    assert received == size, f"{name} has {received} bytes of {size}"
