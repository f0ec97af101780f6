"""Forecast: the expected path of glucose on the basal rate, and a cautious one."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive import observer, track_record
from glucoloop.controllers.adaptive.planner import CHECKPOINTS, POINTS
from glucoloop.controllers.adaptive.track_record import USUAL_SPREAD_MGDL, spread_mgdl
from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled, inlined

_NAMES = ("observer", "learned", "learned_spread", "departures", "expected", "cautious")
PATHS = np.dtype([(f"{name}_mgdl", "f8", POINTS) for name in _NAMES])
_MOST_APART_MGDL = 400.0  # a predictor that has gone astray cannot ask for more


@compiled
def gather(
    paths: Any,
    patient: Any,
    forecast_mgdl: FloatArray,
    lower_mgdl: FloatArray,
    unit_mgdl: FloatArray,
) -> None:
    """Both forecasts at the checkpoints, without the usual bolus for a meal that is announced now.

    Beyond the learned forecast's end, their last difference leaks away as glucose itself would.
    """
    known, outlook, record = len(forecast_mgdl), patient.outlook, patient.track_record
    while known and math.isnan(forecast_mgdl[known - 1]):
        known -= 1
    for point in range(POINTS):
        ahead, last = CHECKPOINTS[point], min(CHECKPOINTS[point], known)
        own_mgdl, apart_mgdl = observer.forecast(patient.observer, outlook, ahead), math.nan
        reach_mgdl = spread_mgdl(record.learned_shortfall, point)
        if known:
            apart_mgdl = forecast_mgdl[last - 1] - patient.usual_bolus_u * unit_mgdl[last - 1]
            if last < ahead:
                apart_mgdl -= observer.forecast(patient.observer, outlook, last)
                apart_mgdl *= outlook.weights[ahead - last - 1, observer.GLUCOSE]
            else:
                apart_mgdl -= own_mgdl
            if math.isnan(apart_mgdl):  # a hole in the forecast
                apart_mgdl = 0.0
            elif abs(apart_mgdl) > _MOST_APART_MGDL:
                apart_mgdl = math.copysign(_MOST_APART_MGDL, apart_mgdl)
            if len(lower_mgdl) and not math.isnan(forecast_mgdl[last - 1] - lower_mgdl[last - 1]):
                reach_mgdl = forecast_mgdl[last - 1] - lower_mgdl[last - 1]
        paths.observer_mgdl[point], paths.learned_mgdl[point] = own_mgdl, own_mgdl + apart_mgdl
        paths.learned_spread_mgdl[point] = reach_mgdl

        departures = patient.departures
        so_far_mgdl = departures.effect_mgdl * outlook.weights[ahead - 1, observer.GLUCOSE]
        in_all_mgdl = observer.forecast_effect(departures, outlook, 0.0, ahead)
        paths.departures_mgdl[point] = in_all_mgdl - so_far_mgdl  # what is yet to act
        # Until it is given, the usual bolus for a meal counts as withheld.
        extra_mgdl = observer.forecast_effect(departures, outlook, -patient.usual_bolus_u, ahead)
        usual_mgdl = math.nan if patient.gap_min else own_mgdl - extra_mgdl
        track_record.keep(record, point, usual_mgdl, usual_mgdl + apart_mgdl)


@inlined
def blend(paths: Any, patient: Any, options: Any, trust: float) -> None:
    """The cautious path is the expected one where the forecast is as unsure as usual."""
    shortfalls = patient.track_record.observer_shortfall
    for point in range(POINTS):
        margin_mgdl, pull_mgdl = options.observer_margin * spread_mgdl(shortfalls, point), 0.0
        if trust:
            pull_mgdl = paths.learned_mgdl[point] - paths.observer_mgdl[point]
            if not options.use_habits:
                pull_mgdl = min(pull_mgdl, 0.0)
            if options.use_margin:
                learned_margin_mgdl = options.interval_margin * paths.learned_spread_mgdl[point]
                margin_mgdl += trust * (learned_margin_mgdl - margin_mgdl)
        margin_mgdl += options.insulin_margin * max(-paths.departures_mgdl[point], 0.0)
        margin_mgdl -= options.observer_margin * USUAL_SPREAD_MGDL
        paths.expected_mgdl[point] = paths.observer_mgdl[point] + trust * pull_mgdl
        paths.cautious_mgdl[point] = paths.expected_mgdl[point] - margin_mgdl
