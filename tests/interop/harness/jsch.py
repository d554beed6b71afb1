"""JSch as a client, through JschDriver.java. Camel, Spring Integration and Commons VFS are built on it."""

import atexit
import functools
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from . import process
from .client import Account

JAR = os.environ.get("JSCH_JAR") or "/usr/share/java/jsch.jar"


@functools.cache
def _class_path() -> str:
    classes = tempfile.mkdtemp(prefix="restante-java-")
    atexit.register(shutil.rmtree, classes)
    process.run(["javac", "-cp", JAR, "-d", classes, Path(__file__).with_name("JschDriver.java")])
    return os.pathsep.join([JAR, classes])


def jsch(account: Account, *steps: Sequence[str | Path], kex: str = "") -> list[str]:
    """Each step is a verb of JschDriver.java and its arguments. Returns the lines that they print."""
    java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", _class_path(), "JschDriver"]
    logon = [account.host, str(account.port), account.user, account.password, *filter(None, [kex])]
    script = "".join("\t".join(map(str, step)) + "\n" for step in steps)
    return process.run([*java, *logon], stdin=script.encode()).decode().splitlines()
