"""What every FTP client can be asked to do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from .certificates import Identity
from .waiting import PATIENCE


@dataclass(frozen=True)
class Account:
    host: str
    port: int
    user: str
    password: str
    # The only authority that the client trusts.
    ca: Path
    # The port speaks TLS from the first byte.
    implicit: bool = False
    # The client certificate, which curl and ftplib can present.
    identity: Identity | None = None

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'ftps' if self.implicit else 'ftp'}://{host}:{self.port}/"


@dataclass(frozen=True)
class Client(ABC):
    """Each call is one session, and raises if the client reports a failure.

    With `text`, the transfer is TYPE A and the local file has LF line ends.
    """

    account: Account
    tls: bool = False
    active: bool = False
    seconds: float = PATIENCE

    @abstractmethod
    def store(self, source: Path, name: str, *, text: bool = False) -> None: ...

    @abstractmethod
    def fetch(self, name: str, target: Path, *, text: bool = False) -> None: ...

    @abstractmethod
    def names(self) -> list[str]:
        """NLST."""

    @abstractmethod
    def listing(self) -> list[str]:
        """LIST."""
