import pytest

from glucoloop import InputError
from glucoloop.scenarios import preset
from glucoloop.trials.for_reports import _scenario_name

# Mean CGM and total carbs. People publish figures from these presets, so their data must not move.
BY_CGM = {
    "nominal": (124.12953827951965, 2407.010010274286),
    "montaser-train": (137.23818283312397, 2848.6958744235035),
    "montaser-normal": (136.45404753153989, 2485.681074019306),
    "montaser-abnormal": (133.18986019698184, 2619.915411768609),
    "unannounced": (220.36440370266993, 2380.681074019306),
    "free-living": (138.56208795024506, 4131.950136661176),
    "free-living-unannounced": (222.70230687707365, 3216.9501366611757),
    "faults": (148.80729774032915, 3966.9501366611757),
}
PINNED = BY_CGM | {
    "montaser-train": (131.99403930247237, 2458.6958744235035),
    "montaser-normal": (134.7089235522854, 2410.681074019306),
    "montaser-abnormal": (132.25935988135262, 2529.915411768609),
}


@pytest.mark.parametrize("name", PINNED)
def test_a_presets_data_stays_as_it_is(name, simulate):
    record = simulate(name, ["adult#001", "child#002"], days=9)
    found = record["cgm_mgdl"].mean(), record["true_carbs_g"].sum()
    assert found == pytest.approx(PINNED[name], rel=1e-10)


@pytest.mark.parametrize("name", BY_CGM)
def test_a_stored_scenario_without_a_trigger_rescues_by_the_cgm(name, simulate):
    stored = preset(name).model_dump(mode="json")
    is_corrected = name.startswith("montaser") or name == "unannounced"
    assert stored["rescue"].pop("trigger") == ("true-glucose" if is_corrected else "cgm")
    record = simulate(stored, ["adult#001", "child#002"], days=9)
    found = record["cgm_mgdl"].mean(), record["true_carbs_g"].sum()
    assert found == pytest.approx(BY_CGM[name], rel=1e-10)
    change = " (rescue.trigger: cgm)" if is_corrected else ""
    assert _scenario_name(stored) == f"scenario {name}{change}"
    assert _scenario_name(preset(name).model_dump(mode="json")) == f"scenario {name}"


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"faults": {"spikes_per_week": -1}}, "faults.spikes_per_week"),
        ({"faults": {"occlusion_per_week": 1}}, "did you mean 'occlusions_per_week'"),
        ({"workouts": {"kinds": ["runing"]}}, r"workouts.kinds\[1\].*'run'"),
        ({"workouts": {"per_week": 8}}, "workouts.per_week"),
        ({"variability": {"dawn_pct": 100}}, "variability.dawn_pct"),
        ({"bolus_timing": {"early_probability": 0.9}}, "bolus_timing: early_probability and late"),
        ({"snacks": {"per_day": float("nan")}}, "snacks.per_day"),
    ],
)
def test_an_impossible_value_is_refused_by_name(changes, named):
    with pytest.raises(InputError, match=named):
        preset("free-living", **changes)
