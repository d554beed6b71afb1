"""Selecting tests, running them, and the closing line."""

import signal
import sys
import unittest
from collections.abc import Sequence


def loader(words: Sequence[str]) -> unittest.TestLoader:
    """Loads the tests whose full name holds one of the words, or all if there is none."""
    selecting = unittest.TestLoader()
    selecting.testNamePatterns = [f"*{word}*" for word in words] or None
    return selecting


class Tally(unittest.TextTestResult):
    passed = 0

    def addSuccess(self, test: unittest.TestCase) -> None:
        super().addSuccess(test)
        self.passed += 1


def run(suite: unittest.TestSuite) -> int:
    """Returns the exit status. Whatever did not pass has failed, a skipped test too."""
    # SIGTERM unwinds as Ctrl-C does, so that the processes we started are ended at exit.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    total = suite.countTestCases()
    result = unittest.TextTestRunner(sys.stdout, verbosity=2, resultclass=Tally).run(suite)  # type: ignore[arg-type]
    assert isinstance(result, Tally)
    if total == 0:
        print("No test has such a name.")
    print(f"{result.passed} passed, {total - result.passed} failed")
    return 0 if result.wasSuccessful() and result.passed == total > 0 else 1
