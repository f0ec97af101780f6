"""The table of docs/loop.md: what Loop's main choices do."""

from markdown_table import print_table

import glucoloop

SEED = 11  # the defaults were looked at on seed 1
CHOICES = {
    "Defaults": {},
    "`automatic-bolus`": {"strategy": "automatic-bolus"},
    "`1800-rule`": {"sensitivity_source": "1800-rule"},
    "`integral_correction`": {"integral_correction": True},
    "`carb-ratio`": {"meal_bolus": "carb-ratio"},
}
GROUPS = {"adults": "adult", "children": "child"}


def main(days: int = 14) -> None:
    arms = [glucoloop.Arm("loop", name=name, options=each) for name, each in CHOICES.items()]
    trial = glucoloop.Trial(
        seed=SEED, days=days, patients=list(GROUPS), scenario="free-living", traces=False, arms=arms
    )
    summary = glucoloop.run_trial(trial, workers=1).summary
    columns = []
    for prefix in GROUPS.values():
        own = summary[summary["patient"].str.startswith(prefix)].groupby("arm", sort=False)
        means = own[["tir_pct", "below_70_pct", "rescue_g_per_day"]].mean().to_numpy()
        columns.append(["{:.1f} / {:.1f} / {:.0f}".format(*each) for each in means])
    print_table(["Choice", *map(str.capitalize, GROUPS)], zip(CHOICES, *columns, strict=True))


if __name__ == "__main__":
    main()
