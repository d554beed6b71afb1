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


def unwind_at_sigterm() -> None:
    """As Ctrl-C does, so that the processes we started are ended at exit."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def results_of(suite: unittest.TestSuite) -> Tally:
    result = unittest.TextTestRunner(sys.stdout, verbosity=2, resultclass=Tally).run(suite)  # type: ignore[arg-type]
    assert isinstance(result, Tally)
    return result


def conclude(passed: int, total: int, was_successful: bool) -> int:
    """Returns the exit status. Whatever did not pass has failed, a skipped test too."""
    if total == 0:
        print("No test has such a name.")
    print(f"{passed} passed, {total - passed} failed")
    return 0 if was_successful and passed == total > 0 else 1


def run(suite: unittest.TestSuite) -> int:
    unwind_at_sigterm()
    total, result = suite.countTestCases(), results_of(suite)
    return conclude(result.passed, total, result.wasSuccessful())
