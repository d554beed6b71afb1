"""JSch as a client, through JschDriver.java. Camel, Spring Integration and Commons VFS are built on it."""

import os
from collections.abc import Sequence
from pathlib import Path

from . import process
from .client import Account
from .java import class_path

JAR = os.environ.get("JSCH_JAR") or "/usr/share/java/jsch.jar"


def jsch(account: Account, *steps: Sequence[str | Path], kex: str = "") -> list[str]:
    """Each step is a verb of JschDriver.java and its arguments. Returns the lines that they print."""
    java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", class_path(JAR, "JschDriver"), "JschDriver"]
    logon = [account.host, str(account.port), account.user, account.password, *filter(None, [kex])]
    script = "".join("\t".join(map(str, step)) + "\n" for step in steps)
    return process.run([*java, *logon], stdin=script.encode()).decode().splitlines()
