"""Debian's PgBouncer, in front of one database."""

import shutil
import signal
from dataclasses import replace
from pathlib import Path

from . import loopback, process
from .postgres import USER, Database
from .process import Daemon

UNPACKED = Path(__file__).parents[3] / "target/pgbouncer/usr/sbin/pgbouncer"


class PgBouncer(Daemon):
    """Started when made, with its defaults but for the mode. `database` leads through it."""

    def __init__(self, home: Path, behind: Database, mode: str) -> None:
        self._home, self._behind, self.database = home, behind, replace(behind, port=loopback.free_port())
        home.mkdir()
        (home / "users").write_text(f'"{USER}" ""\n')
        self._configure(mode)
        # Its user may be unable to reach the original.
        program = shutil.copy(UNPACKED, home)
        super().__init__(process.unprivileged(home, USER, [program, "pgbouncer.ini"]), cwd=home)
        self.expect("process up")

    def _configure(self, mode: str) -> None:
        lines = ["[databases]", f"{self._behind.name} = host={loopback.HOST} port={self._behind.port}", "[pgbouncer]"]
        lines += [f"listen_addr = {loopback.HOST}", f"listen_port = {self.database.port}", "unix_socket_dir ="]
        lines += ["auth_type = trust", "auth_file = users", f"pool_mode = {mode}"]
        (self._home / "pgbouncer.ini").write_text("\n".join(lines) + "\n")

    def switch(self, mode: str) -> None:
        after = len(self.lines)
        self._configure(mode)
        self.send(signal.SIGHUP)
        self.expect("re-reading config", after=after)
