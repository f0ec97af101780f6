"""The four classes of eq. 11, and the scores of Table 6."""

import numpy as np
import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.detectors.labels import bouts_of, is_exercising

CLASSES = ("neither", "exercise", "meal", "both")
NEITHER, ONLY_EXERCISE, ONLY_MEAL, BOTH = range(len(CLASSES))
_SLOT_STEPS = STEPS_PER_HOUR // 2


def classes_of(history: pd.DataFrame) -> IntArray:
    """A meal is the one row of its entry. A bout with a meal in it is "both" throughout."""
    is_meal = history["label_meal_g"].to_numpy() > 0
    classes = np.where(is_meal, ONLY_MEAL, NEITHER)
    for start, end in zip(*bouts_of(is_exercising(history)), strict=True):
        classes[start:end] = BOTH if is_meal[start + 1 : end + 1].any() else ONLY_EXERCISE
    return classes


def one_step_back(history: pd.DataFrame) -> IntArray:
    """What is to be told at each row: the class of the row before."""
    return np.append(NEITHER, classes_of(history)[:-1])


def confusion_of(actual: IntArray, predicted: IntArray) -> IntArray:
    """A row for each predicted class and a column for each actual one, as in Table 7."""
    count = len(CLASSES)
    return np.bincount(predicted * count + actual, minlength=count**2).reshape(count, count)


def class_scores(confusion: IntArray) -> dict[str, float]:
    """The macro F1 is over the classes that occur."""
    hits, actual, said = np.diag(confusion), confusion.sum(axis=0), confusion.sum(axis=1)
    shares, f1 = actual / actual.sum(), 2 * hits / np.maximum(actual + said, 1)
    return {
        "accuracy": float(hits.sum() / actual.sum()),
        "weighted_recall": float(shares @ (hits / np.maximum(actual, 1))),
        "weighted_precision": float(shares @ (hits / np.maximum(said, 1))),
        "weighted_f1": float(shares @ f1),
        "macro_f1": float(f1[actual > 0].mean()),
        **{f"f1_{name}": f1[k] if actual[k] else np.nan for k, name in enumerate(CLASSES)},
    }


def best_priors(probabilities: FloatArray, actual: IntArray) -> FloatArray:
    """Factors on the classes that give the best macro F1.

    Class weights teach a network that all classes are equally common, so its likeliest class is
    too often an event. This correction is ours.
    """
    priors = np.ones(len(CLASSES))

    def merit(index: int, factor: float) -> float:
        priors[index] = factor
        predicted = (probabilities * priors).argmax(axis=1)
        return class_scores(confusion_of(actual, predicted))["macro_f1"]

    factors = np.geomspace(0.003, 1, 22)
    priors[1:] = factors[0]
    for index in 2 * [ONLY_MEAL, ONLY_EXERCISE, BOTH]:
        priors[index] = factors[np.argmax([merit(index, each) for each in factors])]
    return priors


def daily_probabilities(history: pd.DataFrame) -> pd.DataFrame:
    """Figure 1: for each half hour, the share of days with a meal, with exercise, and with both."""
    time = history["time"]
    slot = (time.dt.hour * 60 + time.dt.minute) // 30
    known = history[["label_meal_g", "label_exercise"]].notna().any(axis=1)
    events = pd.DataFrame({"meal": history["label_meal_g"] > 0, "exercise": is_exercising(history)})
    days = events[known].groupby([time.dt.normalize()[known], slot[known].rename("slot")]).any()
    shares = days.assign(both=days["meal"] & days["exercise"]).groupby("slot").mean()
    shares = shares.reindex(range(STEPS_PER_DAY // _SLOT_STEPS))
    return shares.set_axis(pd.Index(shares.index / 2, name="hour")).reset_index()
