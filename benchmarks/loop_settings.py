"""The table of docs/loop.md: what Loop's main choices do, beside open-loop therapy."""

import glucoloop

SEED = 11  # the defaults were looked at on seed 1
SCENARIOS = ("free-living", "free-living-unannounced")
CHOICES = {
    "Defaults": {},
    "`automatic-bolus`": {"strategy": "automatic-bolus"},
    "`1800-rule`": {"sensitivity_source": "1800-rule"},
    "`integral_correction`": {"integral_correction": True},
    "`carb-ratio`": {"meal_bolus": "carb-ratio"},
}
GROUPS = ("adult", "child")


def main() -> None:
    labels = ["`basal-bolus`", *CHOICES]
    arms = [glucoloop.Arm("basal-bolus", name="0")]
    for number, options in enumerate(CHOICES.values(), 1):
        arms.append(glucoloop.Arm("loop", name=str(number), options=options))
    columns = {}
    for scenario in SCENARIOS:
        trial = glucoloop.Trial(
            seed=SEED, patients="all", scenario=scenario, traces=False, arms=arms
        )
        summary = glucoloop.run_trial(trial, workers=1).summary
        for group in GROUPS:
            own = summary[summary["patient"].str.startswith(group)].groupby("arm")
            means = own[["tir_pct", "below_70_pct", "rescue_g_per_day"]].mean().to_numpy()
            columns[f"{group}, {scenario}"] = ["{:.1f} / {:.1f} / {:.0f}".format(*e) for e in means]
    print("| |", " | ".join(columns), "|\n|---" + "|--:" * len(columns) + "|")
    for row in zip(labels, *columns.values(), strict=True):
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
