"""`python -m tests.support.doomed N run ...` is `bms-prog run ...`, killed just after its Nth commit of input.

That is after the commit and before the publishing and the acknowledgement, where a kill from outside seldom lands.
"""

import itertools
import os
import signal
import sys

from bms_prog.cli.main import main
from bms_prog.history.recorder import Recorder


def doom(commit_number):
    record, commits = Recorder.record, itertools.count(1)

    def record_and_die(recorder, steps):
        stored = recorder.counters.measurements
        record(recorder, steps)
        if recorder.counters.measurements > stored and next(commits) == commit_number:
            os.kill(os.getpid(), signal.SIGKILL)

    Recorder.record = record_and_die


if __name__ == "__main__":
    doom(int(sys.argv.pop(1)))
    main()
