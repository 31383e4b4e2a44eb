"""The numbers of a BBOB function's instance, from the random generator that defines them.

N. Hansen, S. Finck, R. Ros and A. Auger, "Real-parameter black-box optimization benchmarking 2009:
noiseless functions definitions", INRIA report RR-6829, 2009.
"""

import functools

import numpy as np

N_PEAKS = 101
_MODULUS = 2**31 - 1


def _uniform(seed: int, n: int) -> np.ndarray:
    """Park and Miller's generator behind a Bays-Durham shuffle of 32 places."""
    stream = [seed]
    for _ in range(40 + n):
        stream.append(stream[-1] * 16807 % _MODULUS)
    table, drawn = stream[40:8:-1], [stream[40]]
    for fresh in stream[41:]:
        place = drawn[-1] // (2**26 + 1)
        drawn.append(table[place])
        table[place] = fresh
    return np.array(drawn[1:]) / _MODULUS


def _normal(seed: int, n: int) -> np.ndarray:
    radius, angle = _uniform(seed, 2 * n).reshape(2, n)
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def _rotation(seed: int, n: int) -> np.ndarray:
    q, r = np.linalg.qr(_normal(seed, n * n).reshape(n, n).T)
    return q * np.sign(np.diag(r))


@functools.lru_cache(maxsize=64)
def numbers(function: int, instance: int, n: int) -> dict[str, np.ndarray]:
    """Of one shape for every function, so that all share a program."""
    seed = function + 10_000 * instance
    u, stretch = _uniform(seed, n * N_PEAKS).reshape(-1, n), np.sqrt(np.logspace(0, 1, n))
    optimum = np.floor(1e4 * u[0]) * 8 / 1e4 - 4
    optimum[optimum == 0] = -1e-5
    special = {
        8: 0.75 * optimum,
        20: np.where(u[0] < 0.5, -1, 1) * 4.2096874637 / 2,
        21: 8 * u[0] - 4,
    }
    optimum = special.get(function, optimum)
    r, q = _rotation(seed + 10**6, n), _rotation(seed, n)
    twisted = r * stretch @ q
    least = np.floor(1e4 * _normal(seed, 1)[0] / _normal(seed + 1, 1)[0] + 0.5) / 100
    peaks, widths = np.zeros((2, N_PEAKS, n))
    if function == 21:
        peaks[1:] = (10 * u[1:] - 5 - optimum) @ q.T
        conditions = 1000 ** np.r_[0.5, _uniform(seed, N_PEAKS - 1).argsort() / (N_PEAKS - 2)]
        orders = np.array([_uniform(seed + 1000 * i, n).argsort() for i in range(N_PEAKS)])
        widths = conditions[:, None] ** (orders / (n - 1) - 0.5)
    return {
        "optimum": optimum,
        "least": np.clip(least, -1000, 1000),
        "first": {6: twisted, 13: twisted, 21: q}.get(function, r),
        "second": twisted if function == 15 else stretch[:, None] * q,
        "peaks": peaks.T,
        "widths": widths.T,
    }
