"""`python -m bms_prog.training.with_constants FILE.npy ARGUMENTS...` is `bms-prog ARGUMENTS...` with other constants."""

import sys

import numpy as np

from bms_prog.cli.main import main
from bms_prog.forecast.constants import CONSTANTS

if __name__ == "__main__":
    CONSTANTS[:] = np.load(sys.argv[1])
    main(sys.argv[2:], prog_name="bms-prog")
