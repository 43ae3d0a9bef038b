import numpy as np


def peak(scan):
    return 1 / (0.01 + scan**2)


def ridge(h, i):
    return np.exp(-((h - i) ** 2))
