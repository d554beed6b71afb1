"""Sharing the test classes out among processes. The tests mostly wait, so two take about half the time."""

import os
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import runner

COUNT = 2
# A worker takes a class by making a folder of its name in this one.
TAKEN = "RESTANTE_TAKEN_TESTS"


def each_test(suite: unittest.TestSuite) -> Iterator[unittest.TestCase]:
    for part in suite:
        yield from each_test(part) if isinstance(part, unittest.TestSuite) else [part]


class Share(unittest.TestSuite):
    """The tests of those classes that no other worker has begun."""

    _cleanup = False

    def __init__(self, suite: unittest.TestSuite, taken: Path) -> None:
        super().__init__()
        self._all, self._taken = list(each_test(suite)), taken

    def __iter__(self) -> Iterator[unittest.TestCase]:
        for kind in dict.fromkeys(map(type, self._all)):
            try:
                (self._taken / f"{kind.__module__}.{kind.__name__}").mkdir()
            except FileExistsError:
                continue
            yield from (test for test in self._all if type(test) is kind)


def follow(worker: subprocess.Popen[str]) -> list[str]:
    """Shows each test's line as it comes, and returns the closing report."""
    assert worker.stdout
    while (line := worker.stdout.readline()).strip():
        print(line, end="", flush=True)
    return worker.stdout.readlines()


def run(suite: unittest.TestSuite) -> int:
    """Starts this program again as each worker. Returns the exit status."""
    runner.unwind_at_sigterm()
    if TAKEN in os.environ:
        result = runner.results_of(Share(suite, Path(os.environ.pop(TAKEN))))
        print(result.passed)
        return 0 if result.wasSuccessful() else 1
    with tempfile.TemporaryDirectory() as taken, ThreadPoolExecutor() as pool:
        env = {**os.environ, TAKEN: taken}
        workers = [subprocess.Popen(sys.orig_argv, env=env, stdout=subprocess.PIPE, text=True) for _ in range(COUNT)]
        try:
            reports = list(pool.map(follow, workers))
            statuses = [worker.wait() for worker in workers]
        finally:
            for worker in workers:
                worker.terminate()
    passed = sum(int(report.pop()) for report in reports if report and report[-1].strip().isdigit())
    print(*(line for report in reports for line in report), sep="")
    return runner.conclude(passed, suite.countTestCases(), not any(statuses))
