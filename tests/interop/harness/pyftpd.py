"""A partner's server: pyftpdlib, which knows no wildcards, and if it has a certificate insists on TLS."""

from pathlib import Path

from .certificates import Identity
from .process import Daemon


class Pyftpd(Daemon):
    """Takes the user `payer` with the password `restante`, in a folder that holds `inbox` and `outbox`."""

    def __init__(self, home: Path, identity: Identity | None) -> None:
        self.inbox, self.outbox = home / "inbox", home / "outbox"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        files = [identity.certificate, identity.key] if identity else []
        super().__init__(["/usr/bin/python3", "-I", Path(__file__).with_name("pyftpdlib_main.py"), home, *files])

    def await_ready(self) -> None:
        self.port = int(self.expect(r"^listening on (\d+)")[1])

    def _said(self, start: str) -> list[str]:
        return [line.removeprefix(start) for line in self.lines if line.startswith(start)]

    def commands(self) -> list[str]:
        """Every command that it has been sent."""
        return self._said("command ")

    def peer_ports(self, connection: str) -> list[int]:
        """The client's port for each `control` or `data` connection."""
        return [int(port) for port in self._said(f"{connection} from ")]
