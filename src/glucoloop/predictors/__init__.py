"""Glucose forecasters and their scoring."""

from glucoloop.data.answers import Forecast
from glucoloop.predictors.protocol import BatchedPredictor, Predictor
from glucoloop.predictors.seasonal.normality import Normality, NormalityIndex, NormalityStream
from glucoloop.predictors.streaming import ForecastStream, forecast_record
from glucoloop.predictors.training import fit_predictor

__all__ = [
    "BatchedPredictor",
    "Forecast",
    "ForecastStream",
    "Normality",
    "NormalityIndex",
    "NormalityStream",
    "Predictor",
    "fit_predictor",
    "forecast_record",
]
