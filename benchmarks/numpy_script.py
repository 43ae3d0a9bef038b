"""The job of configs/scatter.yaml as a careful user would script it: numpy_script.py EVENTS OUT.h5"""

import sys

import h5py
import numpy as np

BLOCK = 1 << 16
ENERGY = 45.6
DTYPES = {
    "event_id": "u8",
    "cos_theta": "f8",
    "phi": "f8",
    "reco_theta": "f8",
    "reco_phi": "f8",
    "reco_energy": "f8",
    "detected": "?",
}


def angles(rng, n):
    kept, have = [], 0
    while have < n:
        tries = int((n - have) * 3.05) + 64
        c, p = rng.uniform(-1, 1, tries), rng.uniform(0, 2 * np.pi, tries)
        hit = rng.uniform(0, 3, tries) < (1 + c) * (1 + 0.5 * np.cos(2 * p))
        kept.append((c[hit], p[hit]))
        have += len(kept[-1][0])
    return [np.concatenate(parts)[:n] for parts in zip(*kept, strict=True)]


def main(events, path):
    rng = np.random.default_rng(1)
    sigma = np.hypot(0.1 * np.sqrt(ENERGY), 0.01 * ENERGY)
    with h5py.File(path, "w") as file:
        sets = {
            name: file.create_dataset(f"events/{name}", (events,), dtype, chunks=(min(BLOCK, events),))
            for name, dtype in DTYPES.items()
        }
        for start in range(0, events, BLOCK):
            n = min(BLOCK, events - start)
            c, p = angles(rng, n)
            columns = {
                "event_id": np.arange(start, start + n, dtype="u8"),
                "cos_theta": c,
                "phi": p,
                "reco_theta": np.arccos(c) + rng.normal(0, 0.01, n),
                "reco_phi": (p + rng.normal(0, 0.02, n)) % (2 * np.pi),
                "reco_energy": rng.normal(ENERGY, sigma, n),
                "detected": (np.abs(c) < 0.95) & (rng.random(n) < 0.95),
            }
            for name, values in columns.items():
                sets[name][start : start + n] = values


if __name__ == "__main__":
    main(int(float(sys.argv[1])), sys.argv[2])
