"""Plasma insulin and gut absorption, from a particle filter on Hovorka's model (eqs. 9 and 10)."""

import math

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

PARTICLES = 100
DAILY_U_PER_KG = 0.5
_MGDL_PER_MMOL = 18.016
_USUAL_WEIGHT_KG = 70.0

# The extended state of eq. 10, in mU, mU/L, 1/min, mmol, mmol/L, min, 1/min and mmol/min.
S1, S2, INSULIN, X1, X2, X3, Q1, Q2, G_SUB, T_MAX, K_E, GUT = range(12)
# Table 4. Its F01 and EGP0 are per kg, and its renal clearance lacks the factor V_G.
_DEACTIVATION = (0.006, 0.06, 0.03)
_SENSITIVITY = (0.00512, 0.00082, 0.052)
_K_12, _EGP_0, _F_01, _V_G, _V_I, _NOMINAL_K_E = 0.066, 0.0161, 0.0097, 0.16, 0.12, 0.138
# The paper gives none of the rest. The first is Hovorka's; the others are ours.
_NOMINAL_T_MAX_MIN, _SENSOR_LAG_MIN = 55.0, 10.0
_T_MAX_RANGE_MIN, _K_E_RANGE, _MOST_GUT_PER_KG = (35.0, 85.0), (0.1, 0.19), 0.15
_T_MAX_SD_MIN, _K_E_SD, _GUT_SD_PER_KG, _GLUCOSE_SD_MMOL = 0.3, 0.0005, 0.005, 0.15
_PARAMETER_RETURN, _GUT_FADE = 0.01, 0.03  # shares in a step
_SENSOR_SD_MMOL = 0.35
_LOST_MMOL = 1.5
_RESAMPLING_BIAS, _LONGEST_CHAIN = 0.05, 40


def estimated_weight_kg(insulin_u: FloatArray) -> float:
    """From the usual daily insulin, as in section 3.3."""
    days = insulin_u[: len(insulin_u) // STEPS_PER_DAY * STEPS_PER_DAY].reshape(-1, STEPS_PER_DAY)
    totals_u = np.nansum(days, axis=1)[np.isnan(days).mean(axis=1) < 0.1]
    if not (totals_u > 0).any():
        return _USUAL_WEIGHT_KG
    return float(np.clip(np.median(totals_u[totals_u > 0]) / DAILY_U_PER_KG, 10, 250))


class ParticleFilter:
    """One patient's. Feeding it a record in any pieces gives the same estimates."""

    def __init__(self, weight_kg: float, basal_u: float) -> None:
        """`basal_u` is a step's usual insulin: the start, and what unknown insulin is taken for."""
        self._weight_kg, self._basal_u = weight_kg, basal_u
        particles = np.tile(steady_state(weight_kg, basal_u, 7.0), (PARTICLES, 1))
        weights = np.full(PARTICLES, 1 / PARTICLES)
        self._state = particles, weights, np.random.default_rng(0)

    def follow(self, last_insulin_u: FloatArray, cgm_mgdl: FloatArray) -> FloatArray:
        """A row for each step: plasma insulin in mU/L, and gut absorption in mmol/min."""
        insulin_u = np.where(last_insulin_u >= 0, last_insulin_u, self._basal_u)
        mu_per_min, cgm_mmol = 1000 * insulin_u / STEP_MIN, cgm_mgdl / _MGDL_PER_MMOL
        return _follow(*self._state, self._weight_kg, mu_per_min, cgm_mmol)


def steady_state(weight_kg: float, basal_u: float, glucose_mmol: float) -> FloatArray:
    """Steady in its insulin; glucose starts where it is told."""
    rate = 1000 * basal_u / STEP_MIN
    insulin = rate / (_V_I * weight_kg * _NOMINAL_K_E)
    x1, x2, x3 = (each * insulin for each in _SENSITIVITY)
    depot, q1 = rate * _NOMINAL_T_MAX_MIN, glucose_mmol * _V_G * weight_kg
    glucose = [q1, x1 * q1 / (_K_12 + x2), glucose_mmol]
    return np.array(
        [depot, depot, insulin, x1, x2, x3, *glucose, _NOMINAL_T_MAX_MIN, _NOMINAL_K_E, 0.0]
    )


@compiled
def advance(x: FloatArray, weight_kg: float, insulin_mu_per_min: float) -> None:
    """Eq. 9 over one step, by the minute. Outflows are implicit, so no state turns negative."""
    volume_l = _V_G * weight_kg
    for _ in range(STEP_MIN):
        uptake = _F_01 * weight_kg * min(x[G_SUB] / 4.5, 1.0)
        renal = 0.003 * max(x[G_SUB] - 9, 0.0) * volume_l
        liver = _EGP_0 * weight_kg * max(1 - x[X3], 0.0)
        x[S1] = (x[S1] + insulin_mu_per_min) / (1 + 1 / x[T_MAX])
        x[S2] = (x[S2] + x[S1] / x[T_MAX]) / (1 + 1 / x[T_MAX])
        x[INSULIN] = (x[INSULIN] + x[S2] / (x[T_MAX] * _V_I * weight_kg)) / (1 + x[K_E])
        for k in range(3):
            x[X1 + k] += _DEACTIVATION[k] * (_SENSITIVITY[k] * x[INSULIN] - x[X1 + k])
        x[Q1] = max(x[Q1] + x[GUT] + liver - uptake - renal + _K_12 * x[Q2], 0.0) / (1 + x[X1])
        x[Q2] = (x[Q2] + x[X1] * x[Q1]) / (1 + _K_12 + x[X2])
        x[G_SUB] += (x[Q1] / volume_l - x[G_SUB]) / _SENSOR_LAG_MIN


@inlined
def _add_process_noise(x: FloatArray, generator: np.random.Generator, weight_kg: float) -> None:
    """The process noise, within each state's bounds."""
    x[T_MAX] += _PARAMETER_RETURN * (_NOMINAL_T_MAX_MIN - x[T_MAX])
    x[T_MAX] += _T_MAX_SD_MIN * generator.standard_normal()
    x[T_MAX] = min(max(x[T_MAX], _T_MAX_RANGE_MIN[0]), _T_MAX_RANGE_MIN[1])
    x[K_E] += _PARAMETER_RETURN * (_NOMINAL_K_E - x[K_E]) + _K_E_SD * generator.standard_normal()
    x[K_E] = min(max(x[K_E], _K_E_RANGE[0]), _K_E_RANGE[1])
    x[GUT] += _GUT_SD_PER_KG * weight_kg * generator.standard_normal() - _GUT_FADE * x[GUT]
    x[GUT] = min(max(x[GUT], 0.0), _MOST_GUT_PER_KG * weight_kg)
    x[Q1] = max(x[Q1] + _GLUCOSE_SD_MMOL * _V_G * weight_kg * generator.standard_normal(), 0.0)


@compiled
def metropolis_ancestors(weights: FloatArray, generator: np.random.Generator) -> np.ndarray:
    """Each particle's ancestor, by a Metropolis-Hastings chain with uniform proposals.

    The chain is made as long as the weights' unevenness calls for.
    """
    count, evenness = len(weights), min(weights.mean() / weights.max(), 0.999)
    length = min(math.ceil(math.log(_RESAMPLING_BIAS) / math.log1p(-evenness)), _LONGEST_CHAIN)
    ancestors = np.arange(count)
    for particle in range(count):
        for _ in range(length):
            proposed = int(generator.random() * count)
            if generator.random() * weights[ancestors[particle]] <= weights[proposed]:
                ancestors[particle] = proposed
    return ancestors


@compiled
def _weigh(particles: FloatArray, weights: FloatArray, weight_kg: float, mmol: float) -> None:
    nearest = math.inf
    for x in particles:
        nearest = min(nearest, abs(mmol - x[G_SUB]))
    for index, x in enumerate(particles):
        if nearest > _LOST_MMOL:  # at the start, after a gap or a jump: take up the reading
            x[G_SUB], x[Q1] = mmol, mmol * _V_G * weight_kg
        weights[index] *= math.exp(-0.5 * ((mmol - x[G_SUB]) / _SENSOR_SD_MMOL) ** 2) + 1e-12
    total = weights.sum()
    for index in range(len(weights)):
        weights[index] /= total


@compiled
def _follow(
    particles: FloatArray,
    weights: FloatArray,
    generator: np.random.Generator,
    weight_kg: float,
    insulin_mu_per_min: FloatArray,
    cgm_mmol: FloatArray,
) -> FloatArray:
    estimates = np.zeros((len(cgm_mmol), 2))
    for step, reading_mmol in enumerate(cgm_mmol):
        for x in particles:
            _add_process_noise(x, generator, weight_kg)
            advance(x, weight_kg, insulin_mu_per_min[step])
        if not math.isnan(reading_mmol):
            _weigh(particles, weights, weight_kg, reading_mmol)
        concentration = 0.0
        for index, weight in enumerate(weights):
            estimates[step, 0] += weight * particles[index, INSULIN]
            estimates[step, 1] += weight * particles[index, GUT]
            concentration += weight**2
        if concentration * len(weights) > 2:  # fewer than half the particles count
            before = particles.copy()
            for index, ancestor in enumerate(metropolis_ancestors(weights, generator)):
                weights[index] = 1 / len(weights)
                for state in range(GUT + 1):
                    particles[index, state] = before[ancestor, state]
    return estimates
