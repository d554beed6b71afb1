"""A partner's server: Debian's ProFTPD, for FTPS with mod_tls or for SFTP with mod_sftp, and never as root."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from . import loopback, process
from .certificates import Identity
from .process import Daemon
from .waiting import until

UNPACKED = Path(__file__).parents[3] / "target/proftpd"
USER, PASSWORD = "partner", "Bank-2026"


class Proftpd(Daemon):
    """Takes USER with PASSWORD, who starts in a folder that holds `inbox` and `outbox`."""

    def __init__(self, home: Path, module: str, settings: Sequence[str]) -> None:
        self.port = loopback.free_port()
        self.inbox, self.outbox = home / "files/inbox", home / "files/outbox"
        self._log = home / "commands.log"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        # The account may be unable to reach the unpacked files where they are.
        program = shutil.copy(UNPACKED / "usr/sbin/proftpd", home)
        shutil.copy(UNPACKED / f"usr/lib/proftpd/{module}.so", home)
        hashed = process.run(["openssl", "passwd", "-6", PASSWORD]).decode().strip()
        uid, gid = process.unprivileged_ids()
        (home / "accounts").write_text(f"{USER}:{hashed}:{uid}:{gid}::{home / 'files'}:/bin/sh\n")
        (home / "accounts").chmod(0o600)
        common = [
            f"ModulePath {home}",
            f"LoadModule {module}.c",
            f"DefaultAddress {loopback.HOST}",
            "SocketBindTight on",
            f"Port {self.port}",
            f"User {USER}",
            f"Group {USER}",
            f"PidFile {home / 'pid'}",
            f"ScoreboardFile {home / 'scoreboard'}",
            f"AuthUserFile {home / 'accounts'}",
            "AuthOrder mod_auth_file.c",
            'LogFormat commands "%r"',
            f"ExtendedLog {self._log} ALL commands",
            "AllowOverwrite on",
            "TransferLog none",
            *(f"{name} off" for name in ("UseIPv6", "UseReverseDNS", "WtmpLog", "DelayEngine", "ControlsEngine")),
        ]
        (home / "proftpd.conf").write_text("\n".join([*common, *settings]) + "\n")
        super().__init__(process.unprivileged(home, USER, [program, "--nodaemon", "--config", home / "proftpd.conf"]))

    def await_ready(self) -> None:
        until(lambda: not self.running() or loopback.is_listening(self.port), "ProFTPD to listen")
        assert self.running(), f"ProFTPD did not start:\n{self.tail()}"

    def verbs(self) -> list[str]:
        """That of every command that it has been sent."""
        return [line.split()[0] for line in self._log.read_text().splitlines() if line]

    def heard(self, start: str) -> int:
        return sum(line.startswith(start) for line in self._log.read_text().splitlines())


def with_tls(home: Path, identity: Identity, versions: str, options: str = "", *, required: str = "on") -> Proftpd:
    """It insists on TLS and, unless its options say otherwise, that each data connection resumes the session."""
    home.mkdir()
    settings = [
        "TLSEngine on",
        f"TLSRequired {required}",
        f"TLSProtocol {versions}",
        f"TLSRSACertificateFile {shutil.copy(identity.certificate, home)}",
        f"TLSRSACertificateKeyFile {shutil.copy(identity.key, home)}",
    ]
    return Proftpd(home, "mod_tls", [*settings, *([f"TLSOptions {options}"] if options else [])])


def with_sftp(home: Path, *settings: str, client_key: bytes = b"", host_key: str = "rsa") -> Proftpd:
    """`host_key` is rsa or dsa. `client_key` is a line as OpenSSH writes it, with which USER may log on too."""
    home.mkdir()
    # New versions of ssh-keygen make no DSA keys.
    if host_key == "dsa":
        sizes = ["-pkeyopt", "dsa_paramgen_bits:1024", "-pkeyopt", "dsa_paramgen_q_bits:160"]
        process.run(["openssl", "genpkey", "-genparam", "-algorithm", "DSA", *sizes, "-out", home / "sizes"])
        process.run(["openssl", "gendsa", "-out", home / "host_key", home / "sizes"])
    else:
        process.run(["openssl", "genrsa", "-out", home / "host_key", "2048"])
    (home / "client.pub").write_bytes(client_key)
    (home / "authorized").write_bytes(client_key and process.run(["ssh-keygen", "-e", "-f", home / "client.pub"]))
    own = [
        "SFTPEngine on",
        f"SFTPHostKey {home / 'host_key'}",
        f"SFTPDHParamFile {shutil.copy(UNPACKED / 'etc/proftpd/dhparams.pem', home)}",
        "SFTPKeyBlacklist none",
        f"SFTPAuthorizedUserKeys file:{home / 'authorized'}",
    ]
    return Proftpd(home, "mod_sftp", [*own, *settings])
