"""Runs the test_*.py beside this file. Use ./run, which first provides what they need."""

import sys
from pathlib import Path

from harness import runner, workers

if __name__ == "__main__":
    sys.exit(workers.run(runner.loader(sys.argv[1:]).discover(str(Path(__file__).parent))))
