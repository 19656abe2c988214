"""Updates on the data. Residuals are lines x traits, and `precisions` has R^-1 for each pattern of a line."""

import math

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel

Columns = tuple[Ints, Ints, Floats, Ints, Ints]  # of W: starts, lines, values; each one's trait; each line's pattern
Rows = tuple[Ints, Ints, Floats]
Observed = tuple[int, Ints, Ints, Floats, Ints]  # a trait; its lines, categories and roots of weights; the patterns


@kernel(fastmath=True)
def weighed_sums(equations: Ints, columns: Columns, precisions: Floats, residuals: Floats) -> Floats:
    """W'R^-1 e."""
    (starts, lines, values, traits, patterns), sums = columns, np.zeros(len(equations))
    for number, equation in enumerate(equations):
        trait, total = traits[equation], 0.0
        for k in range(starts[equation], starts[equation + 1]):
            line = lines[k]
            for other in range(residuals.shape[1]):
                total += values[k] * precisions[patterns[line], trait, other] * residuals[line, other]
        sums[number] = total
    return sums


@kernel(fastmath=True)
def move(equations: Ints, steps: Floats, columns: Columns, effects: Floats, residuals: Floats) -> None:
    starts, lines, values, traits, _ = columns
    for number, equation in enumerate(equations):
        step, trait = steps[number], traits[equation]
        effects[equation] += step
        for k in range(starts[equation], starts[equation + 1]):
            residuals[lines[k], trait] -= step * values[k]


@kernel(fastmath=True)
def sweep(
    term: tuple[Ints, Rows, Floats, Floats],
    columns: Columns,
    precisions: Floats,
    state: tuple[Floats, Floats],
    in_use: Ints,
) -> None:
    """Draw each effect of a term given all others. The term is its index, K^-1, G^-1 and a standard normal for each."""
    (index, (first, related, weights), inverse, normals), (effects, residuals) = term, state
    (starts, lines, values, traits, patterns), members = columns, index.shape[1]
    local, sums = np.empty(index.shape), np.empty(members)
    for level in range(len(index)):
        for member in range(members):
            local[level, member] = effects[index[level, member]]
    for level in range(len(index)):
        diagonal = 0.0
        for member in range(members):
            total = diagonal = 0.0
            for k in range(first[level], first[level + 1]):
                total += weights[k] * local[related[k], member]
                diagonal += weights[k] if related[k] == level else 0.0
            sums[member] = total
        for member in range(members):
            equation = index[level, member]
            if not in_use[equation]:
                continue
            trait, misfit, precision = traits[equation], 0.0, diagonal * inverse[member, member]
            for other in range(members):
                misfit -= inverse[member, other] * sums[other]
            for k in range(starts[equation], starts[equation + 1]):
                line = lines[k]
                precision += values[k] ** 2 * precisions[patterns[line], trait, trait]
                for other in range(residuals.shape[1]):
                    misfit += values[k] * precisions[patterns[line], trait, other] * residuals[line, other]
            step = (misfit + normals[level, member] * math.sqrt(precision)) / precision
            local[level, member] += step
            effects[equation], sums[member] = local[level, member], sums[member] + diagonal * step
            for k in range(starts[equation], starts[equation + 1]):
                residuals[lines[k], trait] -= step * values[k]


@kernel(fastmath=True)
def regression_on(
    equations: Ints, columns: Columns, precisions: Floats, state: tuple[Floats, Floats], fitted: Floats
) -> tuple[float, float]:
    """x'R^-1 e and x'R^-1 x, where x, left in `fitted`, is what some equations of one trait add to each line."""
    (starts, lines, values, traits, patterns), (effects, residuals) = columns, state
    trait, across, square = traits[equations[0]], 0.0, 0.0
    fitted[:] = 0.0
    for equation in equations:
        for k in range(starts[equation], starts[equation + 1]):
            fitted[lines[k]] += values[k] * effects[equation]
    for line in range(len(fitted)):
        square += fitted[line] ** 2 * precisions[patterns[line], trait, trait]
        for other in range(residuals.shape[1]):
            across += fitted[line] * precisions[patterns[line], trait, other] * residuals[line, other]
    return across, square


@kernel()
def conditional_normals(
    observed: Observed, precisions: Floats, values: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """The mean and deviation of each liability given the other traits, without its weight."""
    trait, lines, _, roots, patterns = observed
    means, deviations = np.empty(len(lines)), np.empty(len(lines))
    for k, line in enumerate(lines):
        diagonal, pull = precisions[patterns[line], trait, trait], 0.0
        for other in range(residuals.shape[1]):
            pull += precisions[patterns[line], trait, other] * residuals[line, other]
        means[k], deviations[k] = (
            (values[line, trait] - pull / diagonal) / roots[k],
            1 / (math.sqrt(diagonal) * roots[k]),
        )
    return means, deviations


@kernel()
def log_chances(means: Floats, deviations: Floats, low: float, high: float) -> float:
    """Returns the log chance that all these liabilities lie between two thresholds."""
    total = 0.0
    for k in range(len(means)):
        below, above = (low - means[k]) / deviations[k], (high - means[k]) / deviations[k]
        if below + above < 0:
            below, above = -above, -below
        chance = math.erfc(below * 0.5**0.5) - math.erfc(above * 0.5**0.5)
        total += math.log(chance) if chance > 1e-300 else -700 - below**2 / 2
    return total


@kernel()
def draw_liabilities(
    observed: Observed, normals: tuple[Floats, Floats], bounds: Floats, state: tuple[Floats, Floats], seed: int
) -> None:
    (trait, lines, categories, roots, _), (means, deviations), (values, residuals) = observed, normals, state
    np.random.seed(seed)  # numba's own generator, one to a thread
    for k, line in enumerate(lines):
        low, high = (
            (bounds[categories[k]] - means[k]) / deviations[k],
            (bounds[categories[k] + 1] - means[k]) / deviations[k],
        )
        standard = -_truncated(-high, -low) if low + high < 0 else _truncated(low, high)
        value = (means[k] + deviations[k] * standard) * roots[k]
        residuals[line, trait] += value - values[line, trait]
        values[line, trait] = value


@kernel()
def _truncated(low: float, high: float) -> float:
    """A standard normal between bounds whose middle is not negative, by Robert's three kinds of rejection."""
    nearest = max(low, 0.0)
    while (high - low) * max(low, 0.7) < 1.2:
        value = low + (high - low) * np.random.random()
        if np.random.random() < math.exp((nearest**2 - value**2) / 2):
            return value
    while low < 0.3:
        value = np.random.standard_normal()
        if low < (value := abs(value) if low >= 0 else value) < high:
            return value
    rate = (low + math.sqrt(low**2 + 4)) / 2
    while True:
        value = low + np.random.exponential() / rate
        if value < high and np.random.exponential() > (value - rate) ** 2 / 2:
            return value
