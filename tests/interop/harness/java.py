"""Compiling the drivers through which the tests use Java libraries."""

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path

from . import process


@functools.cache
def class_path(jar: str, driver: str) -> str:
    """The library and its driver, which is compiled on first use."""
    classes = tempfile.mkdtemp(prefix="restante-java-")
    atexit.register(shutil.rmtree, classes)
    process.run(["javac", "-cp", jar, "-d", classes, Path(__file__).with_name(f"{driver}.java")])
    return os.pathsep.join([jar, classes])
