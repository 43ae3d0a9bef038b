"""Time reading a clean CSV file into an output file, beside numpy.loadtxt, which only reads. Whole processes."""

import argparse
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import MCFRAME, RAM_DISK, compare

LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"


def write_table(path, megabytes, number_format):
    rows = io.BytesIO()
    np.savetxt(rows, np.random.default_rng(1).normal(0, 30, (50_000, 8)), number_format, ",")
    with path.open("wb") as file:
        file.write(b"a,b,c,d,f,g,h,k\n")
        while file.tell() < megabytes * 1e6:
            file.write(rows.getvalue())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=330)
    parser.add_argument("--format", default="%.8g")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=RAM_DISK) as folder:
        table, config, output = (Path(folder) / name for name in ("table.csv", "read.yaml", "events.h5"))
        write_table(table, options.megabytes, options.format)
        config.write_text(json.dumps({"rng": {"seed": 1}, "pipeline": [{"type": "read", "path": table.name}]}))
        programs = {
            "numpy.loadtxt": [sys.executable, "-c", LOADTXT, table],
            "mcframe": [*MCFRAME, "run", config, "-o", output, "--quiet"],
        }
        compare(programs, [output], options.repeats)


if __name__ == "__main__":
    main()
