"""tnftp, the BSD `ftp`, as a client. It has no FTP over TLS."""

import re
import tempfile
from pathlib import Path

from . import process
from .client import Client


class Tnftp(Client):
    def run(self, *steps: str, cwd: Path | None = None) -> str:
        """Returns the dialog. tnftp exits with 0 whatever happens, so a refusal is looked for there."""
        account = self.account
        assert not self.tls, "tnftp has no FTP over TLS"
        script = "\n".join([f"user {account.user} {account.password}", *steps, "quit", ""])
        command = ["tnftp", "-n", "-i", "-v", "-A" if self.active else "-p", account.host, str(account.port)]
        dialog = process.run(command, stdin=script.encode(), cwd=cwd, seconds=self.seconds).decode()
        if re.search(r"^([45]\d\d[ -]|\?|Not connected)", dialog, re.MULTILINE):
            raise process.Failed(f"tnftp failed in {steps}:\n{dialog}")
        return dialog

    def store(self, source: Path, name: str, *, text: bool = False) -> None:
        self.run("ascii" if text else "binary", f'put "{source}" "{name}"')

    def fetch(self, name: str, target: Path, *, text: bool = False) -> None:
        self.run("ascii" if text else "binary", f'get "{name}" "{target}"')

    def _lines(self, verb: str) -> list[str]:
        with tempfile.NamedTemporaryFile("r") as output:
            self.run(f'{verb} . "{output.name}"')
            return output.read().splitlines()

    def names(self) -> list[str]:
        return self._lines("nlist")

    def listing(self) -> list[str]:
        return self._lines("dir")
