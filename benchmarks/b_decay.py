"""Time configs/b_decay.yaml beside a write floor of as many bytes, as whole processes."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy_script import DTYPES
from processes import MCFRAME, RAM_DISK, compare, measure

HERE = Path(__file__).parent
TRIAL_EVENTS = 200_000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=float, default=5e6)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", default=RAM_DISK)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        output = Path(folder) / "events.h5"
        run = [*MCFRAME, "run", HERE.parent / "configs" / "b_decay.yaml", "-o", output, "--quiet", "-n"]
        measure([*run, str(TRIAL_EVENTS)])
        size = output.stat().st_size * options.events / TRIAL_EVENTS
        output.unlink()
        rows = size / sum(np.dtype(dtype).itemsize for dtype in DTYPES.values())
        floor = [sys.executable, HERE / "write_floor.py", str(rows), output]
        compare({"write floor": floor, "mcframe": [*run, str(options.events)]}, [output], options.repeats)


if __name__ == "__main__":
    main()
