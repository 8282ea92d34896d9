"""`python -m bms_prog.training.with_constants FILE.npy ARGUMENTS...` is `bms-prog ARGUMENTS...` on other constants."""

import runpy
import sys

import numpy as np

from bms_prog.forecast.fitted import FITTED

if __name__ == "__main__":
    FITTED[:] = np.load(sys.argv.pop(1))
    runpy.run_module("bms_prog", run_name="__main__")
