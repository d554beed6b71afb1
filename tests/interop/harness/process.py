"""Other programs: run to their end, or started and later ended by their id."""

import atexit
import contextlib
import os
import re
import resource
import shlex
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .waiting import PATIENCE

Command = Sequence[str | Path]


class Failed(AssertionError):
    """A program exited with a status other than 0."""


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name != "RESTANTE_SITE"}
    # Debian keeps vsftpd outside an ordinary user's PATH.
    return {**inherited, "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", **(extra or {})}


def run(
    command: Command,
    *,
    stdin: bytes = b"",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    seconds: float = PATIENCE,
) -> bytes:
    """Returns standard output."""
    done = subprocess.run(
        command, input=stdin, cwd=cwd, env=_environment(env), capture_output=True, timeout=seconds, check=False
    )
    if done.returncode != 0:
        said = (done.stdout[-2000:] + done.stderr[-4000:]).decode(errors="replace")
        raise Failed(f"{shlex.join(map(str, command))} exited with {done.returncode}:\n{said}")
    return done.stdout


@contextlib.contextmanager
def piped(command: Command) -> Iterator["subprocess.Popen[bytes]"]:
    """A program whose input and output the test holds. It gets SIGKILL when the block ends, or takes too long."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=_environment(None)) as child:
        watchdog = threading.Timer(PATIENCE, child.kill)
        watchdog.start()
        try:
            yield child
        finally:
            watchdog.cancel()
            child.kill()
            child.wait()


def unprivileged_ids() -> tuple[int, int]:
    return (os.getuid(), os.getgid()) if os.getuid() else (54321, 54321)


def unprivileged(home: Path, user: str, command: Command) -> Command:
    """The command as `user`, who owns `home` and exists only for this program. It is our own id unless that is root's."""
    uid, gid = unprivileged_ids()
    (home / "passwd").write_text(f"{user}:*:{uid}:{gid}::{home}:/bin/sh\n")
    (home / "group").write_text(f"{user}:*:{gid}:\n")
    users = ["LD_PRELOAD=libnss_wrapper.so", f"NSS_WRAPPER_PASSWD={home}/passwd", f"NSS_WRAPPER_GROUP={home}/group"]
    if os.getuid():
        return ["env", *users, *command]
    home.parent.chmod(0o711)
    for path in [home, *home.rglob("*")]:
        os.chown(path, uid, gid)
    return ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups", "env", *users, *command]


class Daemon:
    """A program that keeps running. Its output is kept, and can be waited on."""

    def __init__(self, command: Command, *, cwd: Path | None = None, env: Mapping[str, str] | None = None) -> None:
        self.name = shlex.join(map(str, command))
        self.lines: list[str] = []
        self._silent = False
        self._news = threading.Condition()
        self._child = subprocess.Popen(
            command,
            cwd=cwd,
            env=_environment(env),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        # An interrupted test does not run its clean-ups.
        atexit.register(self.kill)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._child.stdout
        with self._child.stdout as output:
            for line in output:
                with self._news:
                    self.lines.append(line.rstrip("\n"))
                    self._news.notify_all()
        with self._news:
            self._silent = True
            self._news.notify_all()

    def expect(self, pattern: str, *, after: int = 0, seconds: float = PATIENCE) -> re.Match[str]:
        """Waits for a line that matches, passing over the first `after` lines."""

        def search() -> re.Match[str] | None:
            return next(filter(None, (re.search(pattern, line) for line in self.lines[after:])), None)

        with self._news:
            self._news.wait_for(lambda: search() or self._silent, seconds)
            if match := search():
                return match
        raise AssertionError(f"{self.name} did not print {pattern!r}:\n{self.tail()}")

    def tail(self) -> str:
        return "\n".join(self.lines[-40:])

    def running(self) -> bool:
        return self._child.poll() is None

    def send(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def family(self) -> list[int]:
        """Its id, then its children's. Linux only."""
        own = self._child.pid
        return [own, *map(int, Path(f"/proc/{own}/task/{own}/children").read_text().split())]

    def pause(self) -> None:
        """Freezes it and its children, with their connections open."""
        self.send(signal.SIGSTOP)
        self._send_to_family(signal.SIGSTOP)

    def resume(self) -> None:
        self._send_to_family(signal.SIGCONT)

    def _send_to_family(self, number: signal.Signals) -> None:
        # The parent comes last: while it is stopped it reaps no child, so no id can pass to another process.
        for member in reversed(self.family()):
            os.kill(member, number)

    def peak_memory(self) -> int:
        """The most bytes that were ever resident. Linux only."""
        status = Path(f"/proc/{self._child.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) << 10

    def cpu_seconds(self) -> float:
        """Its own and its children's, whether they have ended or not. Linux only."""
        ticks = 0
        for member in self.family():
            with contextlib.suppress(OSError):
                ticks += sum(map(int, Path(f"/proc/{member}/stat").read_text().rpartition(")")[2].split()[11:15]))
        return ticks / os.sysconf("SC_CLK_TCK")

    def limit_file_size(self, size: int | None) -> None:
        """A write that would take a file past this size fails, as on a full disk. Linux only."""
        _, hard = resource.prlimit(self._child.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(self._child.pid, resource.RLIMIT_FSIZE, (hard if size is None else size, hard))

    def limit_descriptors(self, spare: int | None) -> None:
        """It can open about this many more. Linux only."""
        _, hard = resource.prlimit(self._child.pid, resource.RLIMIT_NOFILE)
        used = {int(name) for name in os.listdir(f"/proc/{self._child.pid}/fd")}
        soft = hard if spare is None else min(set(range(len(used) + 1)) - used) + spare
        resource.prlimit(self._child.pid, resource.RLIMIT_NOFILE, (soft, hard))

    def wait(self) -> int:
        """Returns the exit status."""
        status = self._child.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return status

    def stop(self) -> int:
        self._child.terminate()
        return self.wait()

    def kill(self) -> None:
        self._child.kill()
        self.wait()
