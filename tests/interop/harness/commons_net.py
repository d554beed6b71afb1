"""Apache Commons Net as a client, through Driver.java."""

import os
from collections.abc import Sequence
from pathlib import Path

from . import process
from .client import Client
from .java import class_path

JAR = os.environ.get("COMMONS_NET_JAR") or "/usr/share/java/commons-net.jar"


class CommonsNet(Client):
    def run(self, *steps: Sequence[str | Path], protocol: str = "TLSv1.3") -> list[str]:
        """Each step is a verb of Driver.java and its arguments. Returns the lines that they print."""
        account = self.account
        settings = {
            "host": account.host,
            "port": account.port,
            "user": account.user,
            "password": account.password,
            "active": self.active,
            "implicit": account.implicit,
            **({"ca": account.ca, "protocol": protocol} if self.tls else {}),
        }
        command = [
            *("java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", class_path(JAR, "Driver")),
            *(f"-Dftp.{name}={value}" for name, value in settings.items()),
            "Driver",
        ]
        script = "".join("\t".join(map(str, step)) + "\n" for step in steps)
        return process.run(command, stdin=script.encode(), seconds=self.seconds).decode().splitlines()

    def store(self, source: Path, name: str, *, text: bool = False) -> None:
        self.run(["ascii" if text else "binary"], ["put", source, name])

    def fetch(self, name: str, target: Path, *, text: bool = False) -> None:
        self.run(["ascii" if text else "binary"], ["get", name, target])

    def names(self) -> list[str]:
        return self.run(["names"])

    def listing(self) -> list[str]:
        return self.run(["list"])
