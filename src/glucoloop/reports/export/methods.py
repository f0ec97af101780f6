"""A paragraph of methods. It says what the manifest says, whichever version wrote that."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import glucoloop
from glucoloop.reports.comparison import oracle_arms
from glucoloop.reports.export.citations import cite
from glucoloop.reports.journal import part_metrics
from glucoloop.reports.trial_data import TrialData

SETTINGS_FILE = "settings.json"
_PATIENT = re.compile(r"(hovorka-)?(adult|adolescent|child)#(s?).*")
_PLURALS = {"child": "children"}
_CONTROLLERS = {
    "basal-bolus": "open-loop basal-bolus therapy",
    "usual-care": "a model of usual care without a closed loop",
    "predictive-suspend": "predictive low-glucose suspension",
    "pid": f"PID control with insulin feedback{cite('steil2011')}",
    "zone-mpc": f"zone model predictive control{cite('gondhalekar2016')}",
    "adaptive-mpc": "glucoloop's adaptive model predictive control",
    "loop": f"a reimplementation of the Loop algorithm{cite('loop')}",
    "oref": f"the OpenAPS algorithm{cite('oref0')}",
}
_SENSORS = {
    "ideal": "had no measurement error",
    "johnson": f"had autocorrelated, Johnson-distributed errors{cite('breton2008')}",
    "dexcom-g6": f"had the errors of a factory-calibrated sensor{cite('vettoretti2019')}",
}
# A scenario has a feature if any of these settings is on.
_FEATURES = {
    "meals that varied in time or size": "meal_variation.time_sd_min meal_variation.size_cv_pct",
    "errors in carbohydrate counting": "meal_variation.count_error_min_pct "
    "meal_variation.count_error_max_pct carb_counting",
    "irregular meals": "irregular_meals",
    "snacks": "snacks.per_day",
    "mistimed boluses": "bolus_timing.early_probability bolus_timing.late_probability",
    "unannounced meals": "missed_boluses.probability missed_boluses.per_week",
    "exercise": "exercise workouts.per_week",
    f"variability within each patient{cite('montaser2021')}": "variability.meal_absorption "
    "variability.insulin_kinetics variability.circadian_sensitivity",
    "a dawn phenomenon": "variability.dawn_pct",
    "drifting insulin sensitivity": "variability.drift_sd_pct",
    "illness": "variability.illnesses_per_year",
    "sensor faults": "faults.dropouts_per_week faults.warm_up_min faults.spikes_per_week "
    "faults.compression_lows_per_week faults.drifts_per_week",
    "infusion faults": "faults.occlusions_per_week faults.set_failures_per_week",
    "breaks in routine": "routine_breaks.probability",
    "scripted events": "events",
}
_PERSONAL_RESCUE = ("below_sd_mgdl", "carbs_cv_pct", "overtreat_probability")


class Changes(NamedTuple):
    """The settings that are not today's defaults."""

    options: Mapping[str, Mapping[str, Any]]  # by arm
    body: Mapping[str, Mapping[str, Any]]  # by scenario: of the physiology and the prescription


def methods(scenarios: Sequence[TrialData], version: str, changes: Changes) -> str:
    """With the marks of `cite`. `version` is that of the glucoloop which ran the trial."""
    first = scenarios[0]
    trial, arms = first.trial, first.trial["arms"]
    analysed = f", and analysed with version {glucoloop.__version__}"
    repeats = f", {trial['replicates']} times with other random draws" * (trial["replicates"] > 1)
    sentences = [
        f"The trial was simulated with glucoloop {version}{cite('glucoloop')}"
        f"{analysed * (version != glucoloop.__version__)}.",
        _patients(first),
        f"Each patient was simulated for {_counted(trial['days'], 'day')} in steps of 5 minutes"
        f"{repeats} (seed {trial['seed']})"
        + ", and met the same meals and sensor noise in every arm" * (len(arms) > 1)
        + ".",
        *(text for each in scenarios for text in _scenario(each, changes.body[each.name])),
        *(_arm(each, changes.options[each["name"]]) for each in arms),
        *_outcomes(first),
        *_statistics(scenarios),
        f"All settings are in {SETTINGS_FILE}.",
    ]
    return " ".join(sentences)


def _kinds_of_patient(data: TrialData) -> dict[str, Counter[str]]:
    """By where they come from: how many there are of each age group."""
    own = {each.get("name") for each in data.trial["patients"] if isinstance(each, dict)}
    kinds: dict[str, Counter[str]] = {}
    for name in data.summary["patient"].unique():
        if name in own or not (found := _PATIENT.fullmatch(name)):
            kind, group = "own", "patient"
        else:
            kind, group = found[1] or found[3] or "published", found[2]
        kinds.setdefault(kind, Counter())[group] += 1
    return kinds


def _patients(data: TrialData) -> str:
    padova = f"the 2008 UVA/Padova model{cite('dallaman2007', 'kovatchev2009')}"
    sources = {
        "published": f"of {padova}, as published with simglucose{cite('simglucose')}",
        "s": f"of {padova}, sampled around the ten of each age group that simglucose "
        f"publishes{cite('simglucose')}",
        "hovorka-": f"sampled for the Hovorka model{cite('hovorka2004', 'wilinska2010')}",
        "own": f"of {padova}, with parameters of our choosing",
    }
    parts = [
        f"{_listed([_counted(count, group) for group, count in groups.items()])} {sources[kind]}"
        for kind, groups in _kinds_of_patient(data).items()
    ]
    return f"The virtual cohort was {'; and '.join(parts)}."


def _for_the_cohort(changed: Mapping[str, Any], data: TrialData) -> dict[str, Any]:
    """A setting may have a value for each physiology. Only those of this cohort are told."""
    used = {"hovorka" if kind == "hovorka-" else "uva-padova" for kind in _kinds_of_patient(data)}
    told = {}
    for key, value in changed.items():
        if not isinstance(value, dict):
            told[key] = value
            continue
        for model in filter(used.__contains__, value):
            told[key if len(used) == 1 else f"{key} ({model})"] = value[model]
    return told


def _scenario(data: TrialData, changed: Mapping[str, Any]) -> Iterator[str]:
    scenario, rescue = data.scenario, data.scenario["rescue"]
    meals = [
        f"{each['carbs_g']:g} g at {each['time'][:5]}"
        + f" on {'/'.join(each['days'])}" * (len(set(each["days"])) < 7)
        for each in scenario["meals"]
    ]
    plan = f"planned meals of {_listed(meals)}" if meals else "no planned meals"
    if meals and (whose := scenario["scale_meals_to_weight"]) != "nobody":
        plan += f" (per 70 kg of weight{' in children and adolescents' * (whose != 'everyone')})"
    features = [text for text, keys in _FEATURES.items() if _is_on(scenario, keys.split())]
    name = data.scenario_text[0].upper() + data.scenario_text[1:]
    if data.name and data.scenario_text != f"scenario {data.name}":
        name = f"Scenario {data.name} ({data.scenario_text})"
    yield f"{name} had {plan}{f', with {_listed(features)}' if features else ''}."
    if changed:
        yield f"It set {_settings(_for_the_cohort(changed, data))}."
    yield f"The sensor {_SENSORS[scenario['sensor']]}."
    if not rescue["enabled"]:
        yield "Lows were not treated."
        return
    seen = "the sensor" if rescue.get("trigger", "cgm") == "cgm" else "true glucose"
    level = f"{data.style.glucose(rescue['below_mgdl']):.{3 - data.style.mmol}g} {data.style.unit}"
    is_personal = any(map(rescue.get, _PERSONAL_RESCUE)) or any(
        rescue.get(key, 1) < 1 for key in ("notice_probability", "wake_probability")
    )
    yield (
        f"Patients ate {rescue['carbs_g']:g} g of rescue carbohydrate when {seen} was below "
        f"{level}, and again after {rescue['wait_min']} minutes if it still was"
        f"{', though they kept to this rule only loosely' * is_personal}."
    )


def _arm(arm: Mapping[str, Any], options: Mapping[str, Any]) -> str:
    controller = _CONTROLLERS.get(arm["controller"], f"the controller {arm['controller']}")
    parts = [_settings(options)] if options else []
    if arm["prescription_scale"] != 1:
        parts.append(f"{100 * arm['prescription_scale']:g}% of the prescribed insulin")
    if arm.get("predictor") == "oracle":
        parts.append("the true future as its forecast")
    elif predictor := arm.get("predictor"):
        given = arm.get("predictor_options")
        parts.append(
            f"the predictor {_model(predictor)}{f' ({_settings(given)})' if given else ''}"
        )
    if detectors := arm.get("detectors"):
        parts.append(f"detection by {_listed(list(map(_model, detectors)))}")
    if "run_in" in arm:
        parts.append(f"a simulated run-in of {_counted(arm['run_in']['days'], 'day')}")
    if arm["safety"]:
        parts.append("glucoloop's safety layer")
    return f"The arm {arm['name']} used {controller}{f', with {_listed(parts)}' if parts else ''}."


def _model(name: str) -> str:
    """A trained model's folder is a place on somebody's machine."""
    *folders, last = re.split(r"[/\\]", name)
    return (
        f"{last}, trained beforehand"
        if folders
        else name + cite("montaser2021") * (name == "seasonal")
    )


def _outcomes(data: TrialData) -> Iterator[str]:
    has_parts = bool(part_metrics(data, "cgm_"))
    yield (
        f"Outcomes follow the international consensus{cite('battelino2019', 'battelino2023')}, "
        f"with the glycemia risk index{cite('klonoff2023')} and the control-variability "
        f"grid{cite('magni2008')}. They are of true plasma glucose"
        + (" unless marked as from the CGM; night is 00:00 to 06:00." if has_parts else ".")
    )
    if data.own_outcomes:
        yield f"We added {_listed(data.own_outcomes)}."
    if oracle_arms(data.summary):
        yield "No device can know the future, so arms marked as oracle are not attainable."


def _statistics(scenarios: Sequence[TrialData]) -> Iterator[str]:
    data = scenarios[0]
    averaged = ", after averaging each one's replicates" * (data.trial["replicates"] > 1)
    average = "median [quartiles]" if data.style.median else "mean ± SD"
    yield f"Values are {average} over patients{averaged}."
    if flagged := sum(each.summary["life_threatening"].sum() for each in scenarios):
        beyond = data.style.words("below 20 or above 600 mg/dL")
        yield f"Glucose went {beyond} in {_counted(flagged, 'run')}, which we did not exclude."
    within = " within each scenario" * (len(scenarios) > 1)
    if len(data.arms) > 1 and data.summary["patient"].nunique() > 1:
        yield (
            f"Arms were compared with {data.arms[0]}{within} "
            "by the mean paired difference, the patient being the unit. Its 95% confidence "
            "interval and two-sided P value come from Student's t distribution. To allow for "
            "skewed outcomes, the degrees of freedom were 0.75 times the number of patients "
            "divided by the kurtosis of the differences, and between 1 and the number of patients "
            "less one."
        )
        yield (
            f"P values are also given with Holm's correction{cite('holm1979')} for the "
            f"{len(data.arms) - 1} comparisons of each outcome; nothing else was corrected."
            if len(data.arms) > 2
            else "Nothing was corrected for multiple comparisons."
        )


def _is_on(scenario: Mapping[str, Any], keys: Sequence[str]) -> bool:
    for table, _, key in (each.partition(".") for each in keys):
        value = scenario.get(table, {}).get(key) if key else scenario.get(table)
        if any(value.values()) if isinstance(value, dict) else value:
            return True
    return False


def _settings(values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return str(value).lower() if isinstance(value, bool) else repr(value).removesuffix(".0")

    return ", ".join(f"{key!r}"[1:-1] + f" = {text(value)}" for key, value in values.items())


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else _PLURALS.get(noun, f'{noun}s')}"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
