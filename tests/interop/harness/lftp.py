"""lftp as a client."""

from pathlib import Path

from . import process
from .client import Client


class Lftp(Client):
    def command(self, *steps: str) -> process.Command:
        account = self.account
        settings = {
            "cmd:fail-exit": True,
            # A second try, or the other data mode, would hide a failure.
            "net:max-retries": 1,
            "ftp:auto-passive-mode": False,
            "ftp:passive-mode": not self.active,
            "ftp:proxy": "",
            "ftp:ssl-allow": self.tls,
            "ftp:ssl-force": self.tls,
            "ftp:ssl-protect-data": self.tls,
            "ssl:verify-certificate": True,
            "ssl:ca-file": account.ca,
            "xfer:clobber": True,
            "log:enabled/xfer": False,
        }
        script = [f'set {name} "{value}"' for name, value in settings.items()]
        script += [f"open -u {account.user},{account.password} {account.url.rstrip('/')}", *steps]
        return ["lftp", "--norc", "-c", "; ".join(script)]

    def run(self, *steps: str) -> bytes:
        return process.run(self.command(*steps), seconds=self.seconds)

    def store(self, source: Path, name: str, *, text: bool = False) -> None:
        self.run(f'put {"-a" if text else ""} "{source}" -o "{name}"')

    def fetch(self, name: str, target: Path, *, text: bool = False) -> None:
        self.run(f'get {"-a" if text else ""} "{name}" -o "{target}"')

    def names(self) -> list[str]:
        return self.run("nlist").decode().splitlines()

    def listing(self) -> list[str]:
        return self.run("ls").decode().splitlines()
