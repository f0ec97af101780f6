"""A table of docs/results.md: the built-in controllers on people whom no tuning saw."""

import argparse
from collections.abc import Mapping, Sequence

import pandas as pd
from comparing import (
    ADAPTIVE,
    HEADINGS,
    PHYSIOLOGIES,
    TUNED,
    cell,
    differences,
    people,
    results_of,
    retuned,
)
from markdown_table import print_table

from glucoloop import Arm

RIVALS = ("pid", "zone-mpc", "loop")
REAL_LIFE = {
    f"{title}{suffix}": (scenario, model)
    for model, title in PHYSIOLOGIES.items()
    for scenario, suffix in (("real-life", ""), ("real-life-unannounced", ", unannounced"))
}
EASIER = ("free-living", "free-living-unannounced", "montaser-normal", "montaser-abnormal")
EASIER += ("unannounced",)


def both_settings(*names: str) -> list[Arm]:
    pairs = ((Arm(n, name=f"`{n}`"), TUNED[n].updated(name=f"`{n}`, tuned")) for n in names)
    return [arm for pair in pairs for arm in pair]


ARMS = [
    Arm("usual-care", name="`usual-care`"),
    *both_settings("basal-bolus", *RIVALS),
    Arm("adaptive-mpc", name="`adaptive-mpc`"),
    ADAPTIVE,
]


def print_arms(arms: Sequence[Arm], summaries: Mapping[str, pd.DataFrame]) -> None:
    rows = ([arm.label, *(cell(each, arm.label) for each in summaries.values())] for arm in arms)
    print_table(["Arm", *summaries], rows)


def print_leads(rivals: Sequence[str], summaries: Mapping[str, pd.DataFrame]) -> None:
    """Over the rival with the lowest GRI, which is chosen on these very people."""
    rows = []
    for title, summary in summaries.items():
        best = str(summary.groupby("arm")["gri"].mean()[list(rivals)].idxmin())
        rows.append([title, best, *differences(summary, ADAPTIVE.label, best).values()])
    print_table(["`adaptive-mpc` with `default`, on", "Less", *HEADINGS], rows, labels=2)


def on_real_life(arms: Sequence[Arm], count: int) -> dict[str, pd.DataFrame]:
    return {
        title: results_of(arms, scenario, patients=people(count, model)).summary
        for title, (scenario, model) in REAL_LIFE.items()
    }


def real_life() -> None:
    print_arms(ARMS, summaries := on_real_life(ARMS, 40))
    print_leads([each.label for each in both_settings(*RIVALS)], summaries)


def specialists() -> None:
    summaries = {}
    for title, (scenario, model) in REAL_LIFE.items():
        starts = [TUNED[name].updated(name=f"`{name}`, retuned") for name in RIVALS]
        starts.append(Arm("loop", name="`loop`, retuned from its defaults"))
        arms = [retuned(each, scenario, model) for each in starts]
        who = people(40, model)
        summaries[title] = results_of([*arms, ADAPTIVE], scenario, patients=who).summary
    print_leads([each.label for each in starts], summaries)


def oref() -> None:
    arms = [*both_settings("oref"), ADAPTIVE]
    print_arms(arms, summaries := on_real_life(arms, 20))
    print_leads([each.label for each in arms[:2]], summaries)


def easier() -> None:
    print_arms(ARMS[1:], {f"`{name}`": results_of(ARMS[1:], name).summary for name in EASIER})


def safety() -> None:
    children, adolescents = people(24, group="children"), people(24, group="adolescents")
    cases = {
        "Children": ("free-living", children, 1.0),
        "Adolescents": ("free-living", adolescents, 1.0),
        "Prescription 30% too high": ("free-living", people(24), 1.3),
        "Prescription 30% too low": ("free-living", people(24), 0.7),
        "`faults`, adults": ("faults", people(24), 1.0),
        "`faults`, children": ("faults", children, 1.0),
        "`faults`, the ten published children": ("faults", "children", 1.0),
        "`real-life`, children": ("real-life", children, 1.0),
        "`real-life`, adolescents": ("real-life", adolescents, 1.0),
    }
    rows = []
    for title, (scenario, patients, scale) in cases.items():
        arms = [each.updated(prescription_scale=scale) for each in (Arm("basal-bolus"), ADAPTIVE)]
        runs = results_of(arms, scenario, patients=patients).summary.groupby("arm", sort=False)
        columns = (
            runs["below_54_pct"].mean().map("{:.2f}".format),
            runs["rescue_g_per_day"].mean().map("{:.0f}".format),
            runs["min_mgdl"].min().map("{:.0f}".format),
            runs["max_mgdl"].max().map("{:.0f}".format),
            runs["life_threatening"].sum().map(str),
        )
        rows.append([title, *(" / ".join(each) for each in columns)])
    print_table(["", "Below 54, %", "Rescue, g/day", "Lowest", "Highest", "Runs flagged"], rows)


if __name__ == "__main__":
    tables = {each.__name__: each for each in (real_life, specialists, oref, easier, safety)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
