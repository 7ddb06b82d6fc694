"""Maximum likelihood of GARCH and GJR-GARCH, with normal or Student t errors, by Fisher scoring.

    h[t] = omega + sum_i alpha_i e[t - i]^2 + sum_j beta_j h[t - j]        e = y - mu

Here the lanes hold the eight derivatives of h, which follow h's own recursion (Fiorentini,
Calzolari and Panattoni 1996). That leaves room for three alphas and two betas. An asymmetric
model has ALPHA for a positive shock at lag 1 and NEGATIVE for a negative one, so that each only
has to be at least 0. TAIL is 1 / nu, or 0 for normal errors. Before the first value, squared
shocks and variances equal `backcast`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels.compiler import BOOL, FLOAT, MATRIX, VECTOR, in_place, inner, kernel
from tsbench.kernels.lanes import WIDTH, LaneArray, broadcast, lane_array
from tsbench.kernels.least_squares import bounded_step, free_parameters

MU, OMEGA, ALPHA, BETA, NEGATIVE, ALPHA_2, ALPHA_3, BETA_2, TAIL, SIZE = range(10)

_TOLERANCE = 1e-8  # log-likelihood still to gain when the optimiser stops
_MOST_STEPS = 300
_RUN = 32  # logarithms are slow, so there is one for each product of this many terms
_HOPELESS = 1e-5  # a climb whose steps close less of its gap to a known maximum is given up
_NEAR = 1e-3  # of a parameter; a start that comes this near a known maximum is given up


class _Problem(NamedTuple):
    y: Any
    backcast: float
    is_asymmetric: bool
    is_long: bool  # it has terms at lag 2 or 3
    units: LaneArray  # the identity matrix
    slopes: LaneArray  # of log h
    sums: LaneArray
    variances: Any
    products: Any  # of each run of variances, and of the t density's terms


@inner
def _problem(y: Any, backcast: float, is_asymmetric: bool, is_long: bool) -> _Problem:
    units = lane_array(WIDTH)
    for i in range(WIDTH):
        units.array[i, i] = 1.0
    slopes, sums = lane_array(len(y)), lane_array(WIDTH + 2)
    variances, products = np.zeros(len(y)), np.zeros((len(y) // _RUN + 1, 2))
    return _Problem(y, backcast, is_asymmetric, is_long, units, slopes, sums, variances, products)


@in_place
def _polygammas(x: float) -> tuple[float, float]:
    """Digamma and trigamma, by their recurrences and then their asymptotic series."""
    digamma = trigamma = 0.0
    while x < 12:
        digamma, trigamma, x = digamma - 1 / x, trigamma + 1 / (x * x), x + 1
    u = 1 / (x * x)
    digamma += math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))
    return digamma, trigamma + u / 2 + (1 + u * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u / 30)))) / x


@in_place
def _evaluate(problem: _Problem, x: Any, gradient: Any) -> tuple[float, float]:
    """The log-likelihood and the sum of 1 / h. Fills the gradient, the slopes and the variances."""
    y, unit, slopes, variances = problem.y, problem.units, problem.slopes, problem.variances
    mu, omega, beta, beta_2 = x[MU], x[OMEGA], x[BETA], x[BETA_2]
    up_weight, down_weight = x[ALPHA], x[NEGATIVE if problem.is_asymmetric else ALPHA]
    by_mu, by_omega, by_beta, by_up = -2 * unit[MU], unit[OMEGA], unit[BETA], unit[ALPHA]
    by_down = unit[NEGATIVE if problem.is_asymmetric else ALPHA]
    n, products, is_t, nu = len(y), problem.products, x[TAIL] > 0, 1 / x[TAIL]

    h_1 = h_2 = square_2 = square_3 = problem.backcast
    up_square = down_square = problem.backcast / 2
    up = down = shock_2 = shock_3 = 0.0
    slope_1 = slope_2 = score = broadcast(0.0)
    squares = mu_score = precision_sum = 0.0
    product = tails = 1.0
    for t in range(n):
        h = omega + up_weight * up_square + down_weight * down_square
        slope = by_omega + by_up * up_square + by_down * down_square + by_beta * h_1
        slope += by_mu * (up_weight * up + down_weight * down)
        if problem.is_long:
            h += x[ALPHA_2] * square_2 + x[ALPHA_3] * square_3 + beta_2 * h_2
            slope += unit[ALPHA_2] * square_2 + unit[ALPHA_3] * square_3 + unit[BETA_2] * h_2
            slope += by_mu * (x[ALPHA_2] * shock_2 + x[ALPHA_3] * shock_3) + beta_2 * slope_2
            square_2, square_3 = up_square + down_square, square_2
            shock_2, shock_3, h_2, slope_2 = up + down, shock_2, h_1, slope_1
        h_1, slope_1 = h + beta * h_1, slope + beta * slope_1

        shock, precision = y[t] - mu, 1 / h_1
        pull = shock * precision  # the score of mu, but for its effect on h
        if is_t:
            tail = nu - 2 + shock * pull
            tails *= tail
            pull *= (nu + 1) / tail
        relative = slope_1 * precision
        slopes[t], variances[t] = relative, h_1
        score += relative * (shock * pull - 1)
        squares, mu_score = squares + shock * pull, mu_score + pull
        precision_sum += precision
        product *= h_1
        if t % _RUN == _RUN - 1:
            products[t // _RUN, 0], products[t // _RUN, 1], product, tails = (
                product,
                tails,
                1.0,
                1.0,
            )
        up = (shock + abs(shock)) / 2
        down = shock - up
        up_square, down_square = up * up, down * down

    problem.sums[WIDTH] = score
    for i in range(WIDTH):
        gradient[i] = problem.sums.array[WIDTH, i] / 2
    gradient[MU] += mu_score
    log_variances, log_tails = math.log(product), math.log(tails)
    for run in range(n // _RUN):
        log_variances += math.log(products[run, 0])
        log_tails += math.log(products[run, 1]) if is_t else 0.0
    if not is_t:
        return -(n * math.log(2 * math.pi) + log_variances + squares) / 2, precision_sum
    log_tails -= n * math.log(nu - 2)
    by_nu = n * (_polygammas((nu + 1) / 2)[0] - _polygammas(nu / 2)[0])
    gradient[TAIL] = -nu * nu * (by_nu - log_tails + (squares - n) / (nu - 2)) / 2
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    return n * constant - (log_variances + (nu + 1) * log_tails) / 2, precision_sum


@in_place
def _fisher_information(problem: _Problem, tail: float, precision_sum: float, matrix: Any) -> None:
    """At the point last evaluated."""
    slopes, sums, n = problem.slopes, problem.sums, len(problem.y)
    values, total = slopes.array, broadcast(0.0)
    for lane in range(0, WIDTH if problem.is_long else 4, 4):  # four sums hide each one's latency
        a = b = c = d = e = total = broadcast(0.0)
        for t in range(n):
            row = slopes[t]
            a, b = a + row * values[t, lane], b + row * values[t, lane + 1]
            c, d = c + row * values[t, lane + 2], d + row * values[t, lane + 3]
            e, total = e + row * values[t, NEGATIVE], total + row
        sums[lane], sums[lane + 1], sums[lane + 2], sums[lane + 3], sums[NEGATIVE] = a, b, c, d, e
    sums[WIDTH + 1] = total

    nu, of_variance = 1 / tail, 0.5 / (1 + 3 * tail)
    for i in range(WIDTH):
        for j in range(WIDTH):
            matrix[i, j] = of_variance * sums.array[i, j]
    matrix[MU, MU] += precision_sum * (1 + tail) / ((1 + 3 * tail) * (1 - 2 * tail))
    if tail > 0:  # Lange, Little and Taylor (1989), for a t scaled to unit variance
        both, shift = 1 / ((nu + 1) * (nu + 3)), 2 / (nu * (nu - 2))
        own = (_polygammas(nu / 2)[1] - _polygammas((nu + 1) / 2)[1]) / 4
        own += shift * (shift * of_variance - 2 * both) - (nu + 5) / (2 * nu) * both
        matrix[TAIL, TAIL] = n * own * (nu * nu) * (nu * nu)
        for i in range(WIDTH):
            cross = -nu * nu * 3 * both / (nu - 2) * sums.array[WIDTH + 1, i]
            matrix[i, TAIL] = matrix[TAIL, i] = cross


@in_place
def _learn_from_step(matrix: Any, move: Any, fall: Any, work: Any) -> None:
    """A BFGS update, for the curvature that Fisher's information misses.

    `fall` is that of the gradient along `move`.
    """
    expected = found = 0.0
    for i in range(SIZE):
        work[i] = 0.0
        for j in range(SIZE):
            work[i] += matrix[i, j] * move[j]
        expected, found = expected + work[i] * move[i], found + fall[i] * move[i]
    if found > 0.05 * expected > 0:
        for i in range(SIZE):
            for j in range(SIZE):
                matrix[i, j] += fall[i] * fall[j] / found - work[i] * work[j] / expected


@inner
def _climb(problem: _Problem, x: Any, lower: Any, upper: Any, known: Any, to_beat: float) -> float:
    """Move `x` to a maximum, with a persistence of at most 1, and return the log-likelihood.

    That bound is made a box like the others: a step is taken with the persistence in place of its
    largest term, which is far from its own bound of 0. `known` is the best maximum so far, and
    `to_beat` its log-likelihood.
    """
    free = free_parameters(lower, upper)
    k = len(free)
    weights, low, high, point = np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    gradient, slope, trial, work = np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    matrix, gram, factor = np.zeros((SIZE, SIZE)), np.zeros((k + 1, k + 1)), np.zeros((k, k + 1))
    for i in range(SIZE):
        is_halved = problem.is_asymmetric and i in (ALPHA, NEGATIVE)
        weights[i], trial[i] = 0.5 if is_halved else 1.0 if ALPHA <= i < TAIL else 0.0, x[i]
    best, promised, damping, growth, largest = -np.inf, np.inf, 1e-3, 2.0, ALPHA
    for _ in range(_MOST_STEPS):
        value, precision_sum = -np.inf, 0.0
        if trial[largest] >= 0:
            value, precision_sum = _evaluate(problem, trial, slope)
        if best < value < np.inf:
            if value - best > 0.02:  # nearer the top, the secants alone converge faster
                _fisher_information(problem, trial[TAIL], precision_sum, matrix)
            if value - best < 1:
                for i in range(SIZE):
                    point[i], gradient[i] = trial[i] - x[i], gradient[i] - slope[i]
                _learn_from_step(matrix, point, gradient, work)
            surprise = 4 * (value - best) / promised - 1 if best > -np.inf else 0.0
            damping *= max(0.1, 1 - surprise * surprise * surprise)
            best, growth, distance = value, 2.0, 0.0
            for i in range(SIZE):
                x[i], gradient[i] = trial[i], slope[i]
                distance = max(distance, abs(x[i] - known[i]))
            if distance < _NEAR:
                return -np.inf
        elif best == -np.inf:
            break
        else:
            damping, growth = max(damping, 1e-3) * growth, 2 * growth

        persistence = 0.0
        for i in range(SIZE):
            point[i], low[i], high[i] = x[i], lower[i], upper[i]
            persistence += weights[i] * x[i]
            largest = i if weights[i] * x[i] > weights[largest] * x[largest] else largest
        point[largest], low[largest], high[largest] = min(persistence, 1.0), 0.0, 1.0
        for i in range(SIZE):  # what a unit of each coordinate adds to the largest term
            work[i] = (1 / weights[i] - 1) if i == largest else -weights[i] / weights[largest]
        gram[0, 0] = 1e-3 * len(problem.y)
        for row in range(k):
            i = free[row]
            gram[row + 1, 0] = -(gradient[i] + work[i] * gradient[largest])
            for column in range(row + 1):
                j = free[column]
                own = matrix[largest, j] + work[j] * matrix[largest, largest]
                gram[row + 1, column + 1] = matrix[i, j] + work[j] * matrix[i, largest]
                gram[row + 1, column + 1] += work[i] * own
        promised = bounded_step(gram, point, free, low, high, damping, factor, trial)
        if not promised > 2 * max(_TOLERANCE, _HOPELESS * (to_beat - best)):
            break
        rest = trial[largest]
        for i in range(SIZE):
            rest -= 0.0 if i == largest else weights[i] * trial[i]
        trial[largest] = rest / weights[largest]
    return best


@in_place
def _at_constant_variance(problem: _Problem, x: Any, gradient: Any) -> float:
    """The log-likelihood at the variance `backcast`, the mean square. Overwrites its arguments."""
    if x[TAIL] == 0:
        return -len(problem.y) * (math.log(2 * math.pi * problem.backcast) + 1) / 2
    for i in range(OMEGA, TAIL):
        x[i] = problem.backcast if i == OMEGA else 0.0
    return float(_evaluate(problem, x, gradient)[0])


@kernel(VECTOR, FLOAT, MATRIX, MATRIX, FLOAT)
def estimate(
    y: Any, backcast: float, starts: Any, bounds: Any, enough: float
) -> tuple[float, Any, Any]:
    """The highest log-likelihood from the `starts`, with its parameters and its variances.

    `bounds` has a row of lower and one of upper limits, equal for a fixed parameter. Later starts
    are skipped if the first gains `enough` log-likelihood over a constant variance.
    """
    lower, upper = bounds[0], bounds[1]
    problem = _problem(y, backcast, upper[NEGATIVE] > 0, upper[ALPHA_2] + upper[BETA_2] > 0)
    best, found, x, gradient = -np.inf, np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    for start in range(len(starts)):
        for i in range(SIZE):
            x[i] = starts[start, i]
        value = _climb(problem, x, lower, upper, found, best)
        if value > best + _TOLERANCE:
            best = value
            for i in range(SIZE):
                found[i] = x[i]
        if start == 0 and best - _at_constant_variance(problem, x, gradient) > enough:
            break
    _evaluate(problem, found, gradient)  # for its variances
    return best, found, problem.variances


@kernel(VECTOR, FLOAT, BOOL, MATRIX)
def gradients(y: Any, backcast: float, is_asymmetric: bool, points: Any) -> tuple[Any, Any]:
    """The log-likelihood's gradient at each of the `points`, and log h's slopes at the last."""
    problem = _problem(y, backcast, is_asymmetric, np.bool_(True))
    found, x = np.zeros((len(points), SIZE)), np.zeros(SIZE)
    for row in range(len(points)):
        for i in range(SIZE):
            x[i] = points[row, i]
        _evaluate(problem, x, found[row])
    return found, problem.slopes.array
