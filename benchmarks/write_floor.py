"""The limit: write the same bytes and compute nothing. write_floor.py EVENTS OUT.h5"""

import sys

import h5py
import numpy as np
from numpy_script import DTYPES

events = int(float(sys.argv[1]))
BLOCK = min(1 << 18, events)
with h5py.File(sys.argv[2], "w") as file:
    for name, dtype in DTYPES.items():
        chunk = np.random.default_rng(0).random(BLOCK).astype(dtype)
        dataset = file.create_dataset(f"events/{name}", (events,), dtype, chunks=(BLOCK,))
        for start in range(0, events, BLOCK):
            dataset.id.write_direct_chunk((start,), chunk.data)
