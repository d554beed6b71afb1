"""A partner's server: vsftpd, which if it has a certificate insists on TLS and on session reuse."""

from collections.abc import Mapping
from pathlib import Path

from . import loopback
from .certificates import Identity
from .process import Daemon
from .waiting import until

# This vsftpd has no setting for TLS 1.3, but its OpenSSL has.
TLS_1_2_ONLY = """openssl_conf = init
[init]
ssl_conf = ssl
[ssl]
system_default = limits
[limits]
MaxProtocol = TLSv1.2
"""


class Vsftpd(Daemon):
    """Takes the user `anonymous`, who starts in a folder that holds `inbox` and `outbox`."""

    def __init__(
        self,
        home: Path,
        identity: Identity | None,
        *,
        tls_1_2_only: bool = False,
        more: Mapping[str, object] | None = None,
    ) -> None:
        self.port = loopback.free_port()
        self.inbox, self.outbox = home / "files/inbox", home / "files/outbox"
        self._log = home / "vsftpd.log"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        settings: dict[str, object] = {
            "listen": "YES",
            "listen_address": loopback.HOST,
            "listen_port": self.port,
            # No chroot and no change of user, so that it runs the same for root and for anyone else.
            "run_as_launching_user": "YES",
            "seccomp_sandbox": "NO",
            "anonymous_enable": "YES",
            "anon_root": home / "files",
            "anon_world_readable_only": "NO",
            "write_enable": "YES",
            "anon_upload_enable": "YES",
            "anon_mkdir_write_enable": "YES",
            "anon_other_write_enable": "YES",
            "ascii_upload_enable": "YES",
            "ascii_download_enable": "YES",
            "xferlog_enable": "YES",
            "log_ftp_protocol": "YES",
            "vsftpd_log_file": self._log,
        }
        if identity:
            settings |= {
                "ssl_enable": "YES",
                "ssl_ciphers": "HIGH",
                "allow_anon_ssl": "YES",
                "force_anon_logins_ssl": "YES",
                "force_anon_data_ssl": "YES",
                "require_ssl_reuse": "YES",
                "strict_ssl_read_eof": "YES",
                "rsa_cert_file": identity.certificate,
                "rsa_private_key_file": identity.key,
            }
        settings |= more or {}
        (home / "vsftpd.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        (home / "openssl.cnf").write_text(TLS_1_2_ONLY if tls_1_2_only else "")
        super().__init__(["vsftpd", home / "vsftpd.conf"], env={"OPENSSL_CONF": str(home / "openssl.cnf")})

    def await_ready(self) -> None:
        until(lambda: not self.running() or loopback.is_listening(self.port), "vsftpd to listen")
        assert self.running(), f"vsftpd did not start:\n{self.tail()}"

    def commands(self) -> list[str]:
        """Every command that it has been sent."""
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        return [line.split('", "', 1)[1].rstrip('"') for line in lines if "FTP command:" in line]

    def verbs(self) -> list[str]:
        return [command.split()[0] for command in self.commands()]
