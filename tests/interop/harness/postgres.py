"""A PostgreSQL server of its own: Debian's programs, a temporary folder and a free port."""

import atexit
import functools
import itertools
import shutil
import signal
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from . import loopback, process
from .certificates import Identity
from .process import Daemon

USER = "restante"


def program(name: str) -> Path:
    """Of the newest version that has a server."""
    return max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])).with_name(name)


def _lasting_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="restante-postgres-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@functools.cache
def _empty_data() -> Path:
    """initdb is slow, so each server begins with a copy."""
    home = _lasting_folder() / "home"
    home.mkdir()
    options = ["--no-sync", "--auth=trust", f"--username={USER}", "--encoding=UTF8", "--locale=C"]
    process.run(process.unprivileged(home, USER, [program("initdb"), *options, home / "data"]), cwd=home)
    return home / "data"


class Postmaster(Daemon):
    def kill(self) -> None:
        """SIGKILL would leave its children and its shared memory behind."""
        if self.running():
            self.pause()
            self.send(signal.SIGQUIT)
            self.resume()
        self.wait()


@dataclass(frozen=True)
class Database:
    port: int
    name: str

    @property
    def url(self) -> str:
        return f"postgres://{USER}@{loopback.HOST}:{self.port}/{self.name}"

    def sql(self, statements: str) -> list[str]:
        """Returns the rows, with `|` between their columns."""
        options = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1"]
        return process.run([program("psql"), *options, self.url], stdin=statements.encode()).decode().splitlines()

    def wait_for_standby(self, name: str) -> None:
        """From now on the server's commits wait for the standby of this name; with "", for none."""
        # The setting counts only once the checkpointer has taken it in.
        self.sql(f"ALTER SYSTEM SET synchronous_standby_names='{name}'; SELECT pg_reload_conf(); CHECKPOINT")

    def dump(self) -> str:
        return process.run([program("pg_dump"), "--no-owner", "--no-privileges", self.url]).decode()


class Postgres:
    """Started when made. With `tls` it refuses connections in clear. `settings` are lines of postgresql.conf.

    With `primary` it is a standby of that server, and is known there as `standby`. Only the role `guarded` needs a password.
    """

    def __init__(
        self, home: Path, *, tls: Identity | None = None, settings: Sequence[str] = (), primary: "Postgres | None" = None
    ) -> None:
        self.home, self.port, self._serial = home, loopback.free_port(), itertools.count(1)
        data = home / "data"
        if primary:
            source = f"host={loopback.HOST} port={primary.port} user={USER} application_name=standby"
            options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", f"--dbname={source}", f"--pgdata={data}"]
            process.run([program("pg_basebackup"), *options])
        else:
            shutil.copytree(_empty_data(), data)
        lines = [f"listen_addresses='{loopback.HOST}'", f"port={self.port}", "unix_socket_directories=''"]
        lines += ["max_connections=300", "dynamic_shared_memory_type=mmap", "lc_messages=C", *settings]
        if tls:
            shutil.copy(tls.certificate, data / "server.crt")
            Path(shutil.copy(tls.key, data / "server.key")).chmod(0o600)
            lines.append("ssl=on")
        (data / "postgresql.conf").write_text("\n".join(lines) + "\n")
        kind, callers = "hostssl" if tls else "host", {"all guarded": "scram-sha-256", "all all": "trust", "replication all": "trust"}
        (data / "pg_hba.conf").write_text("".join(f"{kind} {who} {loopback.HOST}/32 {how}\n" for who, how in callers.items()))
        self._command = process.unprivileged(home, USER, [program("postgres"), "-D", data])
        self.start()

    def start(self) -> None:
        self.daemon = Postmaster(self._command, cwd=self.home)
        self.daemon.expect("database system is ready to accept (read.only )?connections")

    def stop(self, *, immediate: bool = False) -> None:
        """A fast stop ends the sessions and writes a checkpoint. An immediate one is a crash, and needs recovery."""
        self.daemon.send(signal.SIGQUIT if immediate else signal.SIGINT)
        self.daemon.wait()

    def restart(self, *, immediate: bool = False) -> None:
        self.stop(immediate=immediate)
        self.start()

    def pause(self) -> None:
        self.daemon.pause()

    def resume(self) -> None:
        self.daemon.resume()

    def kill(self) -> None:
        self.daemon.kill()

    def new_database(self) -> Database:
        name = f"site{next(self._serial)}"
        Database(self.port, "postgres").sql(f"CREATE DATABASE {name}")
        return Database(self.port, name)


@functools.cache
def shared() -> Postgres:
    """For the tests that never stop or pause it."""
    return Postgres(_lasting_folder() / "home")
