"""Densities of one variable with known CDFs: formula, range, CDF."""

import numpy as np
from scipy import special, stats

INF = np.inf


def _sinc_squared_area(x):
    return special.sici(2 * x)[0] - np.sin(x) ** 2 / x


KNOWN = {
    "parabola": ("3/8 * (1 + x^2)", [-1, 1], lambda x: (3 * x + x**3 + 4) / 8),
    "constant": ("7", [2, 5], stats.uniform(2, 3).cdf),
    "four decades": ("1/x", [1, 1e4], lambda x: np.log10(x) / 4),
    "sixty decades": ("1/x", [1e-30, 1e30], lambda x: (np.log10(x) + 30) / 60),
    "pole at zero": ("1/sqrt(x)", [0, 1], np.sqrt),
    "steep pole": ("x^-0.9", [0, 1], lambda x: x**0.1),
    "poles at both ends": ("1/sqrt(1 - x^2)", [-1, 1], lambda x: np.arccos(-x) / np.pi),
    "logarithm": ("-log(x)", [0, 1], lambda x: x - x * np.log(x)),
    "gap": ("(x < 1) + (x > 9)", [0, 10], lambda x: (np.minimum(x, 1) + np.maximum(x - 9, 0)) / 2),
    "stairs": ("floor(x)", [0, 7], lambda x: np.floor(x) * (x - (np.floor(x) + 1) / 2) / 21),
    "spike": (
        "1 + exp(-((x - 0.37) / 1e-4)^2 / 2) / (1e-4 * sqrt(2 * pi))",
        [0, 1],
        lambda x: (x + stats.norm.cdf(x, 0.37, 1e-4)) / 2,
    ),
    "normal": ("exp(-x^2 / 2)", [-INF, INF], stats.norm.cdf),
    "far normal": ("exp(-((x - 1e6) / 3)^2 / 2)", [0, INF], stats.norm(1e6, 3).cdf),
    "cauchy": ("1 / (1 + x^2)", [-INF, INF], stats.cauchy.cdf),
    "slow tail": ("x^-1.1", [1, INF], stats.pareto(0.1).cdf),
    "left tail": ("exp(x)", [-INF, 0], np.exp),
    "overflows far out": ("exp(x) / (1 + exp(x))^2", [-INF, INF], stats.logistic.cdf),
    "gamma": ("x^14 * exp(-x)", [0, INF], stats.gamma(15).cdf),
    "removable singularity": (
        "(sin(x) / x)^2",
        [-10, 10],
        lambda x: (_sinc_squared_area(x) / _sinc_squared_area(10) + 1) / 2,
    ),
    "bose": ("x / (exp(x) - 1)", [0, INF], lambda x: special.spence(np.exp(-x)) * 6 / np.pi**2),
    "rounds below zero": ("x^2 - 2*x + 1", [0, 2], lambda x: ((x - 1) ** 3 + 1) / 2),
    "huge": ("1e200 * x", [0, 1e-9], lambda x: (x * 1e9) ** 2),
    "tiny": ("1e-200 * x", [0, 1e9], lambda x: (x / 1e9) ** 2),
}
