"""A partner's server: OpenSSH's sshd, with its own port, keys, user and settings, and never as root."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from . import loopback, process
from .process import Daemon
from .sftp_clients import new_key
from .waiting import until

UNPACKED = Path(__file__).parents[3] / "target/openssh"


def make_key(path: Path, kind: str = "ed25519", passphrase: str = "") -> str:
    """Returns its fingerprint."""
    path.unlink(missing_ok=True)
    return process.run(["ssh-keygen", "-l", "-f", new_key(path, kind, passphrase)]).split()[1].decode()


class Sshd(Daemon):
    """Takes `user` with a key in `authorized`, who starts in a folder that holds `inbox` and `outbox`."""

    def __init__(self, home: Path, *, sftp_options: str = "", more: Sequence[str] = ()) -> None:
        self.user, self.port = "partner", loopback.free_port()
        self.inbox, self.outbox, self.authorized = home / "files/inbox", home / "files/outbox", home / "authorized"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        self.authorized.touch()
        self.fingerprints = {kind: make_key(home / kind, kind) for kind in ("ed25519", "ecdsa")}
        settings = [
            f"ListenAddress {loopback.HOST}:{self.port}",
            *(f"HostKey {home / kind}" for kind in self.fingerprints),
            f"AuthorizedKeysFile {self.authorized}",
            f"Subsystem sftp internal-sftp -d {home / 'files'} {sftp_options}",
            "PidFile none",
            "StrictModes no",
            "UsePAM no",
            "PasswordAuthentication no",
            "KbdInteractiveAuthentication no",
            "DisableForwarding yes",
            *more,
        ]
        program = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
        if not program:
            # The account may be unable to reach the unpacked files where they are.
            program = str(shutil.copy(UNPACKED / "usr/sbin/sshd", home))
            for part in UNPACKED.glob("usr/lib/openssh/sshd-*"):
                settings.append(f"{part.name.replace('-', '')}Path {shutil.copy(part, home)}")
        (home / "sshd_config").write_text("\n".join(settings) + "\n")
        super().__init__(process.unprivileged(home, self.user, [program, "-D", "-e", "-f", home / "sshd_config"]))

    def await_ready(self) -> None:
        until(lambda: not self.running() or loopback.is_listening(self.port), "sshd to listen")
        assert self.running(), f"sshd did not start:\n{self.tail()}"
