"""What predictors and detectors answer, and a controller is told."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

PER_HORIZON = ("forecast_mgdl", "lower_mgdl", "upper_mgdl")


class Answer:
    __slots__: tuple[str, ...] = ()  # in a subclass, its fields
    _ADDED: ClassVar[tuple[str, ...]]  # the fields that glucoloop fills, and no model

    def given(self) -> dict[str, Any]:
        """The fields that the model has filled, by name."""
        return self._filled(self._ADDED)

    def _filled(self, but: tuple[str, ...] = ()) -> dict[str, Any]:
        return {
            n: v for n in self.__slots__ if (v := getattr(self, n)) is not None and n not in but
        }

    def _split(self) -> list[Self]:
        columns = {
            n: each if each.ndim > 1 else each.tolist() for n, each in self._filled().items()
        }
        rows = zip(*columns.values(), strict=True)
        return [type(self)(**dict(zip(columns, row, strict=True))) for row in rows]


@dataclass(frozen=True, kw_only=True, slots=True)
class Forecast(Answer):
    """The CGM readings expected 5, 10, ... minutes from now. NaN means that there is no forecast.

    For one patient the fields are sequences and plain numbers. In a batch they are arrays with one
    more axis in front: the patients, or the rows of a record.

    Attributes:
        forecast_mgdl: The readings. A controller is told those that follow if usual therapy
            resumes now: the prescribed basal rate, and carbs / carb ratio for each announced meal.
        lower_mgdl: With `upper_mgdl`, a 90% interval.
        upper_mgdl: See `lower_mgdl`.
        normality: From 0, unlike anything in the training data, to 1.
        crispness: From 0, all local models weigh the same, to 1, one decides.
        abnormal: True while normality stays low.
        unit_effect_mgdl: For a controller: what one more unit now adds to each of the readings.
    """

    forecast_mgdl: Any
    lower_mgdl: Any = None
    upper_mgdl: Any = None
    normality: Any = None
    crispness: Any = None
    abnormal: Any = None
    unit_effect_mgdl: Any = None

    _ADDED = ("unit_effect_mgdl",)


@dataclass(frozen=True, kw_only=True, slots=True)
class Detection(Answer):
    """What a detector believes now. It leaves out what it does not look for; NaN is "cannot tell".

    For one patient the fields are plain numbers. In a batch they are arrays, with an entry for each
    patient or each row of a record.

    Attributes:
        meal_probability: That a meal has lately begun.
        meal_g: Its size, if so.
        exercise_probability: That a bout is under way.
        meal_alarm: For a controller: true in the one step in which a meal is declared.
        exercise_alarm: The same for a bout.
    """

    meal_probability: Any = None
    meal_g: Any = None
    exercise_probability: Any = None
    meal_alarm: Any = None
    exercise_alarm: Any = None

    _ADDED = ("meal_alarm", "exercise_alarm")
