"""A partner's server: Debian's Pure-FTPd, which insists on TLS for both connections. It never runs as root."""

import shutil
from pathlib import Path

from . import loopback, process
from .certificates import Identity
from .process import Daemon
from .waiting import until

UNPACKED = Path(__file__).parents[3] / "target/pure-ftpd"
USER, PASSWORD = "partner", "Bank-2026"


class PureFtpd(Daemon):
    """Takes USER with PASSWORD, who starts in a folder that holds `inbox` and `outbox`."""

    def __init__(self, home: Path, identity: Identity) -> None:
        self.port = loopback.free_port()
        self.inbox, self.outbox = home / "files/inbox", home / "files/outbox"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        # The account may be unable to reach the unpacked files where they are.
        program = shutil.copy(UNPACKED / "usr/sbin/pure-ftpd", home)
        (home / "identity.pem").write_bytes(identity.key.read_bytes() + identity.certificate.read_bytes())
        hashed = process.run(["openssl", "passwd", "-6", PASSWORD]).decode().strip()
        uid, gid = process.unprivileged_ids()
        (home / "accounts").write_text(f"{USER}:{hashed}:{uid}:{gid}::{home / 'files'}{':' * 12}\n")
        process.run([UNPACKED / "usr/bin/pure-pw", "mkdb", home / "accounts.pdb", "-f", home / "accounts"])
        options = [
            f"--bind={loopback.HOST},{self.port}",
            f"--login=puredb:{home / 'accounts.pdb'}",
            f"--certfile={home / 'identity.pem'}",
            f"--pidfile={home / 'pid'}",
            "--tls=3",
            "--noanonymous",
            "--dontresolve",
            "--syslogfacility=none",
        ]
        process.run(["cc", "-shared", "-fPIC", "-o", home / "as_if_root.so", Path(__file__).with_name("as_if_root.c")])
        as_root = ["env", f"LD_PRELOAD={home / 'as_if_root.so'} libnss_wrapper.so"]
        super().__init__(process.unprivileged(home, USER, [*as_root, program, *options]))

    def await_ready(self) -> None:
        until(lambda: not self.running() or loopback.is_listening(self.port), "Pure-FTPd to listen")
        assert self.running(), f"Pure-FTPd did not start:\n{self.tail()}"
