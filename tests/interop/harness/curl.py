"""curl as a client."""

import functools
from pathlib import Path
from urllib.parse import quote

from . import process
from .client import Client


@functools.cache
def protects_active_data() -> bool:
    """curl 7.88, which Debian 12 has, forgets TLS on an active data connection, with any server."""
    return not process.run(["curl", "--version"]).startswith(b"curl 7.88.")


class Curl(Client):
    @property
    def clear_data(self) -> bool:
        """TLS was asked for, but this curl can give it only to the control connection."""
        return self.tls and self.active and not protects_active_data()

    def command(self, *arguments: str | Path) -> process.Command:
        account, identity = self.account, self.account.identity
        protection = "--ftp-ssl-control" if self.clear_data else "--ssl-reqd"
        return [
            *("curl", "--disable", "--silent", "--show-error", "--globoff", "--fail-early", "--noproxy", "*"),
            *("--user", f"{account.user}:{account.password}"),
            *((protection, "--cacert", str(account.ca)) if self.tls else ()),
            *(("--cert", str(identity.certificate), "--key", str(identity.key)) if identity else ()),
            *(("--ftp-port", "-") if self.active else ()),
            *arguments,
        ]

    def run(self, *arguments: str | Path) -> bytes:
        return process.run(self.command(*arguments), seconds=self.seconds)

    def url(self, name: str = "") -> str:
        return self.account.url + quote(name)

    def store(self, source: Path, name: str, *, text: bool = False) -> None:
        self.run("--upload-file", source, self.url(name), *(["--use-ascii"] if text else []))

    def fetch(self, name: str, target: Path, *, text: bool = False) -> None:
        self.run("--output", target, self.url(name), *(["--use-ascii"] if text else []))

    def names(self) -> list[str]:
        return self.run("--list-only", self.url()).decode().splitlines()

    def listing(self) -> list[str]:
        return self.run(self.url()).decode().splitlines()
