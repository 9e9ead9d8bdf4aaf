"""Uniform and normal variates in bulk.

A kernel that needs randomness takes a `key`: one `rng.random()` from the caller's generator. The
key starts a SplitMix64 sequence (Steele, Lea and Flood, 2014), whose i-th term is a function of i,
so loops over it vectorise and no state outlives the call.
"""

import math

import numpy as np

from smoothing_framework.numerics.arrays import Array, Vector
from smoothing_framework.numerics.compiler import compiled, inlined, need
from smoothing_framework.numerics.elementary import log, polynomial, sin_cos

# Wichura (1988), algorithm AS 241: (numerator, denominator) on three ranges, highest power first.
# fmt: off
_CENTRE = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
     4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
     1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
     2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
     4.2313330701600911252e1, 1.0),
)
_TAIL = (
    (7.7454501427834140764e-4, 2.2723844989269184583e-2, 2.4178072517745061177e-1,
     1.2704582524523683826, 3.6478483247632046050, 5.7694972214606914055,
     4.6303378461565452959, 1.4234371107496835773),
    (1.0507500716444168432e-9, 5.4759380849953449460e-4, 1.5198666563616457197e-2,
     1.4810397642748007459e-1, 6.8976733498510000455e-1, 1.6763848301838038494,
     2.0531916266377588219, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881327e-7, 2.7115555687434875782e-5, 1.2426609473880784386e-3,
     2.6532189526576123093e-2, 2.9656057182850489123e-1, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.0442631033899397856e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.8686913114561325910e-4, 1.4875361290850614853e-2, 1.3692988092273580531e-1,
     5.9983220655588793769e-1, 1.0),
)
# fmt: on
_FAR = math.exp(-25.0)  # the chance at which AS 241 changes to its last range


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def random_bits(key: float, i: int) -> np.uint64:
    """The i-th 64-bit word of the key's sequence."""
    start = _mix(np.float64(key).view(np.uint64))
    return _mix(start + np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15))


@inlined
def bits_to_uniform(bits: np.uint64) -> float:
    """The midpoint of the cell, one of 2^52 in (0, 1), that the leading bits select."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000))
    return float(one_to_two.view(np.float64)) - (1.0 - 2.0**-53)


@inlined
def uniform(key: float, i: int) -> float:
    """The i-th uniform of the key's sequence."""
    return bits_to_uniform(random_bits(key, i))


@compiled
def uniforms(key: float, n: int) -> Array:
    """n independent uniforms, never 0 or 1."""
    out = np.empty(n)
    for i in range(n):
        out[i] = uniform(key, i)
    return out


@compiled
def normal_quantiles(u: Vector) -> Array:
    """The standard normal quantiles of a vector of numbers in (0, 1)."""
    out = np.empty(u.size)
    n_far = 0
    for i in range(u.size):
        centred, tail = u[i] - 0.5, min(u[i], 1.0 - u[i])
        a, b = 0.180625 - centred * centred, math.sqrt(-log(tail)) - 1.6
        inner = centred * polynomial(_CENTRE[0], a), polynomial(_CENTRE[1], a)
        outer = math.copysign(polynomial(_TAIL[0], b), centred), polynomial(_TAIL[1], b)
        numerator, denominator = inner if tail >= 0.075 else outer
        out[i] = numerator / denominator
        n_far += tail < _FAR
    if n_far:
        for i in range(u.size):
            tail = min(u[i], 1.0 - u[i])
            if tail < _FAR:
                c = math.sqrt(-math.log(tail)) - 5.0
                size = polynomial(_FAR_TAIL[0], c) / polynomial(_FAR_TAIL[1], c)
                out[i] = math.copysign(size, u[i] - 0.5)
    return out


@compiled
def normals(key: float, n: int) -> Array:
    """n independent standard normals, by the method of Box and Muller."""
    need(n >= 0, "normals needs a count that is not negative.")
    half = (n + 1) // 2
    out = np.empty(2 * half)
    first, second = out[:half], out[half:]
    for i in range(half):
        first[i] = math.sqrt(-2.0 * log(uniform(key, i)))
    for i in range(half):
        # The leading bits give an angle in a quarter of the circle, and the last two its quarter.
        bits = random_bits(key, half + i)
        sine, cosine = sin_cos((bits_to_uniform(bits) - 0.5) * (math.pi / 2))
        radius = first[i] if bits & np.uint64(1) else -first[i]
        turned = bits & np.uint64(2)
        first[i] = radius * (sine if turned else cosine)
        second[i] = radius * (cosine if turned else sine)
    return out[:n]
