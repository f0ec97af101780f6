"""How one patient's glucose answers insulin and carbs: from the prescription, and from a record.

Insulin above basal passes three equal lags, and carbs two fast or two slow ones, into glucose,
which leaks back to its fasting level.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # its parts load on first use, which saves a trial without a run-in a second

from glucoloop.data.glucose_levels import SENSOR_RANGE_MGDL
from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import inlined

RESCUE_G = 15.0  # a reported treatment is taken to be one portion
SLOW_CARB_LAG_MIN = 120.0
_SAMPLE_STEPS = 6
_CEILING_MGDL = SENSOR_RANGE_MGDL[1]  # a reading there hides what insulin does
_WHITENING = 0.75  # the correlation of errors that are half an hour apart
_RESIDUAL_SD_MGDL = 22.0
_DAILY_HARMONICS = 6

# Insulin on its way through the three lags, and the change in glucose that it has made so far.
INSULIN = np.dtype([("lags_u", "f8", 3), ("effect_mgdl", "f8")])
INSULIN_MODEL = np.dtype([(n, "f8") for n in ("insulin_mgdl_per_u", "insulin_share", "leak_share")])


class Response(NamedTuple):
    """How one patient's glucose answers insulin and carbs.

    Attributes:
        insulin_mgdl_per_u: The whole effect of a unit, were there no leak.
        insulin_lag_min: Of each of insulin's three lags.
        leak_min: The time constant with which glucose returns to `fasting_mgdl`.
        fast_carb_mgdl_per_g: The whole effect of the fast part of a gram.
        fast_carb_lag_min: Of each of its two lags.
        slow_carb_mgdl_per_g: The whole effect of the slow part, whose lags are 120 minutes.
        fasting_mgdl: On the basal rate alone.
        mean_mgdl: On usual therapy: the record's mean, less the effect of any other insulin.
    """

    insulin_mgdl_per_u: float
    insulin_lag_min: float
    leak_min: float
    fast_carb_mgdl_per_g: float
    fast_carb_lag_min: float
    slow_carb_mgdl_per_g: float
    fasting_mgdl: float
    mean_mgdl: float = 140.0

    def insulin_effect_mgdl(self, insulin_u: FloatArray) -> FloatArray:
        """The change in glucose at each step, from the extra `insulin_u` of the steps before."""
        acting_u = _lagged(insulin_u, self.insulin_lag_min, 3)
        return -self.insulin_mgdl_per_u * _accumulated(acting_u, self.leak_min)


# How far a person is thought to lie from what the prescription says, as the SD of the logarithm.
_PRIOR_SD = np.array(Response(0.35, 0.2, 0.3, 0.5, 0.3, 0.7, 0.2))
_INSULIN = slice(0, 3)
_REST = slice(3, 7)


def prescribed_response(therapy: Therapy[float]) -> Response:
    """A unit lowers glucose by one correction factor at most, and offsets one carb ratio."""
    insulin_mgdl_per_u = 1.75 * therapy.correction_mgdl_per_u
    carb_mgdl_per_g = insulin_mgdl_per_u / therapy.carb_ratio_g_per_u
    return Response(
        insulin_mgdl_per_u, 50.0, 330.0, 0.6 * carb_mgdl_per_g, 20.0, 0.3 * carb_mgdl_per_g, 140.0
    )


def fit_response(record: pd.DataFrame, therapy: Therapy[float]) -> Response:
    """Refine the prescribed response on one patient's record, which has a row for every step.

    Insulin that always follows carbs cannot be told from them. So its part is fitted first, to the
    departures from usual therapy, beside terms that take up all that meals and the clock can
    explain. The rest is fitted afterwards.
    """
    prior = np.log(prescribed_response(therapy))
    cgm_mgdl = record["cgm_mgdl"].mask(record["exclude_from_training"]).to_numpy()
    carbs_g, extra_u = _known(record["carbs_g"]), departures_u(record, therapy)
    insulin_u = extra_u + carbs_g / therapy.carb_ratio_g_per_u
    rescue_g: Any = RESCUE_G * record["event"].eq("hypo_treatment").to_numpy(np.float64)
    is_used = ~np.isnan(_whitened(np.where(cgm_mgdl < _CEILING_MGDL, cgm_mgdl, np.nan)))
    basis = _whitened(_other_causes(carbs_g, rescue_g))[is_used]
    projection = np.linalg.pinv(basis)

    def insulin_errors(response: Response) -> FloatArray:
        errors = _whitened(cgm_mgdl - response.insulin_effect_mgdl(extra_u))[is_used]
        return np.asarray(errors - basis @ (projection @ errors))

    def all_errors(response: Response) -> FloatArray:
        modelled = response.insulin_effect_mgdl(insulin_u) + response.fasting_mgdl
        modelled += _carb_effect_mgdl(response, carbs_g + rescue_g)
        return np.asarray(_whitened(cgm_mgdl - modelled)[is_used])

    logs = prior.copy()
    for part, errors_of in ((_INSULIN, insulin_errors), (_REST, all_errors)):

        def residuals(values: FloatArray, part: slice = part, of: Any = errors_of) -> FloatArray:
            logs[part] = values
            errors = of(Response(*np.exp(logs))) / _RESIDUAL_SD_MGDL
            return np.concatenate([errors, (values - prior[part]) / _PRIOR_SD[part]])

        logs[part] = scipy.optimize.least_squares(
            residuals, prior[part], loss="huber", f_scale=2.0
        ).x
    fitted = Response(*np.exp(logs))
    mean_mgdl = float(np.nanmean(cgm_mgdl - fitted.insulin_effect_mgdl(extra_u)))
    # Rounded, so that the last bits of the linear algebra cannot change a trial.
    return Response(*(float(f"{each:.4g}") for each in fitted._replace(mean_mgdl=mean_mgdl)))


def insulin_model(response: Response) -> tuple[float, ...]:
    """An INSULIN_MODEL."""
    lags_min = response.insulin_lag_min, response.leak_min
    return response.insulin_mgdl_per_u, *map(share_per_step, lags_min)


def share_per_step(lag_min: float) -> float:
    return 1 - math.exp(-STEP_MIN / lag_min)


@inlined
def absorb(insulin: Any, model: Any, dose_u: float) -> float:
    """Advance an INSULIN by a step with `dose_u`. Gives that step's push on glucose."""
    for lag in range(3):
        insulin.lags_u[lag] += model.insulin_share * (dose_u - insulin.lags_u[lag])
        dose_u = insulin.lags_u[lag]
    push_mgdl: float = -model.insulin_mgdl_per_u * dose_u
    insulin.effect_mgdl += push_mgdl - model.leak_share * insulin.effect_mgdl
    return push_mgdl


def departures_u(record: pd.DataFrame, therapy: Therapy[float]) -> FloatArray:
    """The insulin of each row beyond usual therapy."""
    usual_u = (
        therapy.basal_u_per_h / STEPS_PER_HOUR + record["carbs_g"] / therapy.carb_ratio_g_per_u
    )
    return _known(record["basal_u"] + record["bolus_u"] - usual_u)


def _carb_effect_mgdl(response: Response, carbs_g: FloatArray) -> FloatArray:
    appearing_mgdl = response.fast_carb_mgdl_per_g * _lagged(carbs_g, response.fast_carb_lag_min, 2)
    appearing_mgdl += response.slow_carb_mgdl_per_g * _lagged(carbs_g, SLOW_CARB_LAG_MIN, 2)
    return _accumulated(appearing_mgdl, response.leak_min)


def _other_causes(carbs_g: FloatArray, rescue_g: FloatArray) -> FloatArray:
    angle = 2 * np.pi * np.arange(len(carbs_g)) / STEPS_PER_DAY
    columns = [np.ones(len(angle))]
    columns += [
        wave(n * angle) for n in range(1, _DAILY_HARMONICS + 1) for wave in (np.sin, np.cos)
    ]
    lags_min = (15, 30, 60, 120, 240)
    columns += [_lagged(grams, lag, 3) for grams in (carbs_g, rescue_g) for lag in lags_min]
    return np.column_stack(columns)


def _lagged(amounts: FloatArray, lag_min: float, lags: int) -> FloatArray:
    share = share_per_step(lag_min)
    for _ in range(lags):
        amounts = scipy.signal.lfilter([share], [1, share - 1], amounts)
    return amounts


def _accumulated(changes: FloatArray, leak_min: float) -> FloatArray:
    return np.asarray(scipy.signal.lfilter([0, 1], [1, share_per_step(leak_min) - 1], changes))


def _whitened(values: FloatArray) -> FloatArray:
    samples = values[::_SAMPLE_STEPS]
    return samples[1:] - _WHITENING * samples[:-1]


def _known(amounts: pd.Series) -> FloatArray:
    return np.nan_to_num(amounts.to_numpy(np.float64))
