"""OpenSSH's clients, paramiko, asyncssh and rclone, each with no settings but its own."""

import textwrap
from dataclasses import dataclass
from pathlib import Path

from . import process
from .client import Account


def new_key(path: Path, kind: str = "ed25519", passphrase: str = "") -> Path:
    """Returns the file of its public half."""
    process.run(["ssh-keygen", "-q", "-t", kind, "-N", passphrase, "-f", path])
    return path.with_suffix(".pub")


@dataclass(frozen=True)
class OpenSsh:
    host: str
    port: int
    user: str
    key: Path
    known_hosts: Path
    more: tuple[str, ...] = ()

    def trust(self, *public_keys: Path) -> "OpenSsh":
        self.known_hosts.write_text("".join(f"[{self.host}]:{self.port} {key.read_text()}" for key in public_keys))
        return self

    def command(self, program: str, *arguments: str | Path) -> process.Command:
        settings = [f"Port={self.port}", f"User={self.user}", f"IdentityFile={self.key}", "IdentitiesOnly=yes"]
        settings += [f"UserKnownHostsFile={self.known_hosts}", "StrictHostKeyChecking=yes", "IdentityAgent=none"]
        settings += ["BatchMode=yes", *self.more]
        return [program, "-F", "/dev/null", *(f"-o{setting}" for setting in settings), *arguments]

    def sftp(self, *steps: str) -> list[str]:
        said = process.run(self.command("sftp", "-q", "-b", "-", self.host), stdin="\n".join(steps).encode())
        return [line.rstrip() for line in said.decode().splitlines() if not line.startswith("sftp>")]

    def scp(self, *arguments: str | Path) -> None:
        process.run(self.command("scp", *arguments))


def paramiko(account: Account, program: str) -> str:
    """Runs a program that has `sftp`, its `transport`, and `refused(call)`, and returns what it prints."""
    prelude = f"""
        import contextlib, io, os, paramiko, subprocess, time
        transport = paramiko.Transport(({account.host!r}, {account.port}))
        transport.connect(username={account.user!r}, password={account.password!r})
        sftp = paramiko.SFTPClient.from_transport(transport)
        def refused(call):
            try:
                call()
            except OSError as error:
                return str(error)
            raise AssertionError("it was not refused")
    """
    # Debian's package belongs to Debian's Python.
    return process.run(["/usr/bin/python3", "-c", textwrap.dedent(prelude) + textwrap.dedent(program)]).decode()


def asyncssh(account: Account, program: str) -> str:
    """Runs the body of a coroutine that has `sftp`, and returns what it prints."""
    prelude = f"""
        import asyncio, asyncssh
        async def main():
            logon = dict(username={account.user!r}, password={account.password!r})
            alone = dict(known_hosts=None, client_keys=None, agent_path=None, config=None)
            async with asyncssh.connect({account.host!r}, {account.port}, **logon, **alone) as ssh:
                await run(await ssh.start_sftp_client())
        async def run(sftp):
    """
    whole = textwrap.dedent(prelude) + textwrap.indent(textwrap.dedent(program), "    ") + "\nasyncio.run(main())"
    return process.run(["/usr/bin/python3", "-W", "ignore", "-c", whole]).decode()


def rclone(account: Account, protocol: str, *arguments: str | Path) -> list[str]:
    """The server is `far:`."""
    hidden = process.run(["rclone", "obscure", "-"], stdin=account.password.encode()).decode().strip()
    remote = {"TYPE": protocol, "HOST": account.host, "PORT": str(account.port), "USER": account.user, "PASS": hidden}
    settings = {f"RCLONE_CONFIG_FAR_{name}": value for name, value in remote.items()}
    once = ["--retries=1", "--low-level-retries=1", "--config=/dev/null"]
    return process.run(["rclone", *once, *arguments], env=settings).decode().splitlines()
