"""The SAFE rule of El Ghaoui, Viallon and Rabbani, which the Slores paper compares with.

It bounds x·(b∘θ) over θ in [0, 1]^m with θ·b = 0 and g(θ) ≤ g(ρ θ₀). For any μ > 0 and any ν, Lagrange duality gives

    bound  =  μ m g(ρ θ₀)  +  μ Σ_i log(1 + exp(b_i (x_i - ν) / μ))

which is convex in (μ, ν). Newton's method lowers it; every iterate is a safe bound.
"""

import math

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.jit import kernel
from slores_ooc.screening.regions import Origin
from slores_ooc.screening.rules import Numbers, Regions, first_kept

_MAX_STEPS = 60


def entropy_limits(origin: Origin, lambdas: np.ndarray) -> np.ndarray:
    """g(ρ θ₀) for each λ, rounded up."""
    own = float(origin.weights @ (origin.theta * np.log(origin.theta) + origin.complement * np.log(origin.complement)))
    return np.array([own * (1 - 1e-13) + origin.gap(lam) for lam in lambdas.tolist()])


def first_kept_by_safe(
    block: Block, sign: np.ndarray, numbers: Numbers, regions: Regions, entropy: np.ndarray
) -> np.ndarray:
    """As `first_kept`. The region lies inside the ball of `regions`, so only what that keeps needs work."""
    out = first_kept(numbers, regions)
    columns = np.flatnonzero(out < len(entropy))
    root = math.sqrt(len(sign))
    entropy = entropy * len(sign)
    for j in columns.tolist():
        values, signs, counts = _samples(block.slice(j, j + 1).decoded(), sign)
        size = numbers.norm[j]
        limits = root * regions.threshold * (numbers.factor[j] / size) * (1 - 2 * numbers.rounding[j] / size - 1e-12)
        values = (values - counts @ values / len(sign)) / (root * size)
        out[j] = min(_first_not_below(side * values, signs, counts, entropy, limits, int(out[j])) for side in (1, -1))
    return out


def _samples(column: Block, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, labels and counts. The implicit zeros of each class are one sample."""
    signs = sign[column.rows] if column.is_sparse else sign
    zeros = [np.count_nonzero(sign == side) - np.count_nonzero(signs == side) for side in (1, -1)]
    return np.r_[column.data.astype(float), 0, 0], np.r_[signs, 1.0, -1.0], np.r_[np.ones(len(signs)), zeros]


@kernel
def _lagrangian(
    values: np.ndarray, signs: np.ndarray, counts: np.ndarray, entropy: float, mu: float, nu: float
) -> tuple[float, float, float, float]:
    """The bound, a Newton step in μ and in ν, and the decrease that the step promises."""
    total = by_mu = by_nu = mu_mu = mu_nu = nu_nu = 0.0
    for i in range(len(values)):
        t = signs[i] * (values[i] - nu) / mu
        decay = math.exp(-abs(t))
        softplus = max(t, 0.0) + math.log1p(decay)
        theta = (1.0 if t > 0 else decay) / (1 + decay)
        bend = counts[i] * decay / (1 + decay) ** 2 / mu
        total += counts[i] * softplus
        by_mu += counts[i] * (softplus - t * theta)
        by_nu -= counts[i] * signs[i] * theta
        mu_mu = mu_mu + bend * t * t
        mu_nu = mu_nu + bend * t * signs[i]
        nu_nu = nu_nu + bend
    by_mu += entropy
    mu_mu = mu_mu * (1 + 1e-10) + 1e-100
    nu_nu = nu_nu * (1 + 1e-10) + 1e-100
    determinant = mu_mu * nu_nu - mu_nu * mu_nu
    step_mu = (mu_nu * by_nu - nu_nu * by_mu) / determinant
    step_nu = (mu_nu * by_mu - mu_mu * by_nu) / determinant
    rounding = (len(values) + 8) * 1e-15 * (mu * (total - entropy) + abs(nu) * len(values) + 1)
    return mu * (entropy + total) + rounding, step_mu, step_nu, -(by_mu * step_mu + by_nu * step_nu)


@kernel
def _first_not_below(
    values: np.ndarray, signs: np.ndarray, counts: np.ndarray, entropy: np.ndarray, limits: np.ndarray, first: int
) -> int:
    """Bisect over λ: the exact bound rises as λ falls, so one proof covers all larger λ."""
    last = len(limits)
    while first < last:
        middle = (first + last) // 2
        if lowest_bound(values, signs, counts, entropy[middle], limits[middle]) < limits[middle]:
            first = middle + 1
        else:
            last = middle
    return first


@kernel
def lowest_bound(values: np.ndarray, signs: np.ndarray, counts: np.ndarray, entropy: float, enough: float) -> float:
    """For a centred column of norm 1. Stops early once the bound is below `enough`."""
    positive = total = 0.0
    for i in range(len(values)):
        total += counts[i]
        positive += counts[i] if signs[i] > 0 else 0.0
    mu = 1 / math.sqrt(total)
    nu = mu * math.log(positive / (total - positive))
    bound, step_mu, step_nu, promise = _lagrangian(values, signs, counts, entropy, mu, nu)
    for _ in range(_MAX_STEPS):
        if bound < enough or not promise > 1e-11 * abs(bound):
            break
        share = min(1.0, 0.9 * mu / -step_mu) if step_mu < 0 else 1.0
        for _ in range(_MAX_STEPS):
            trial = _lagrangian(values, signs, counts, entropy, mu + share * step_mu, nu + share * step_nu)
            if trial[0] < bound - 0.1 * share * promise:
                break
            share /= 2
        else:
            break
        mu = mu + share * step_mu
        nu = nu + share * step_nu
        bound, step_mu, step_nu, promise = trial
    return bound
