"""Python's ftplib as a client, and its sessions for tests that steer the sockets themselves."""

import contextlib
import ftplib
import socket
import ssl
from collections.abc import Iterator
from pathlib import Path

from .client import Client

BLOCK = 256 << 10


class Ftplib(Client):
    @contextlib.contextmanager
    def session(self, version: ssl.TLSVersion | None = None, curve: str = "") -> Iterator[ftplib.FTP]:
        """Logged on and in TYPE I. It ends without QUIT, since a test may leave replies unread."""
        context = ssl.create_default_context(cafile=self.account.ca) if self.tls else None
        if context and version:
            context.minimum_version = context.maximum_version = version
        if context and curve:
            context.set_ecdh_curve(curve)
        if context and self.account.identity:
            context.load_cert_chain(self.account.identity.certificate, self.account.identity.key)
        with contextlib.closing(ftplib.FTP_TLS(context=context) if context else ftplib.FTP()) as ftp:
            ftp.connect(self.account.host, self.account.port, self.seconds)
            ftp.login(self.account.user, self.account.password)
            if isinstance(ftp, ftplib.FTP_TLS):
                ftp.prot_p()
            ftp.set_pasv(not self.active)
            ftp.voidcmd("TYPE I")
            yield ftp

    def store(self, source: Path, name: str, *, text: bool = False) -> None:
        with self.session() as ftp, source.open("rb") as file:
            if text:
                ftp.storlines(f"STOR {name}", file)
            else:
                ftp.storbinary(f"STOR {name}", file, BLOCK)
            ftp.quit()

    def fetch(self, name: str, target: Path, *, text: bool = False) -> None:
        with self.session() as ftp, target.open("wb") as file:
            if text:
                ftp.retrlines(f"RETR {name}", lambda line: file.write(f"{line}\n".encode()))
            else:
                ftp.retrbinary(f"RETR {name}", file.write, BLOCK)
            ftp.quit()

    def names(self) -> list[str]:
        with self.session() as ftp:
            return ftp.nlst()

    def listing(self) -> list[str]:
        lines: list[str] = []
        with self.session() as ftp:
            ftp.dir(lines.append)
        return lines


def read_to_end(data: socket.socket) -> bytes:
    return b"".join(iter(lambda: data.recv(BLOCK), b""))


def put(ftp: ftplib.FTP, name: str, content: bytes) -> None:
    """Stores these very bytes, in the session's current TYPE."""
    with ftp.transfercmd(f"STOR {name}") as data:
        data.sendall(content)
        if isinstance(data, ssl.SSLSocket):
            data.unwrap()
    ftp.voidresp()


def get(ftp: ftplib.FTP, name: str) -> bytes:
    """The bytes on the wire, in the session's current TYPE."""
    with ftp.transfercmd(f"RETR {name}") as data:
        content = read_to_end(data)
    ftp.voidresp()
    return content
