"""Time a Delphes card on a HepMC3 file, as whole processes, beside Delphes itself."""

import argparse
import tempfile
from pathlib import Path

from processes import MCFRAME, RAM_DISK, compare

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("card")
    parser.add_argument("events")
    parser.add_argument("--delphes", default="DelphesHepMC3", help="The program, such as that of conda-forge.")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=RAM_DISK) as folder:
        root, hdf5 = Path(folder) / "a.root", Path(folder) / "a.h5"
        ours = [*MCFRAME, "delphes", "--seed", "1", "--quiet", given.card]
        programs = {
            "Delphes": [given.delphes, given.card, root, given.events],
            "mcframe, HDF5": [*ours, hdf5, given.events],
            "mcframe, ROOT": [*ours, root, given.events],
            "mcframe, HDF5, one core": ["taskset", "--cpu-list", "0", *ours, hdf5, given.events],
        }
        compare(programs, [root, hdf5], given.repeats)
