"""A scorecard as sentences and tables of text, for its page, a terminal and a notebook."""

from collections.abc import Mapping
from typing import Any

from glucoloop.reports.comparison import safety_warnings
from glucoloop.reports.outcomes import HIGHEST, LOWEST
from glucoloop.reports.page import Table
from glucoloop.studies.scorecard.standings import ALL, HEADLINE, METRICS, SCORE, Standings

_SHOWN = [*HEADLINE, METRICS["above_180_pct"], METRICS["gri"], LOWEST, HIGHEST]
_HEADER = ["rank", *(each.short_label for each in _SHOWN), "flagged"]
_INTERVAL = " (95% CI {} to {})"
_FEW_PEOPLE = " The quick form shows only large differences; report the full one."


def subtitle(standings: Standings) -> str:
    battery = standings.battery
    return (
        f"Battery {battery['version']}, {battery['form']} form: {len(standings.parts)} parts, each "
        f"of {battery['people']} people for {battery['days']} days. Figures are of true plasma "
        "glucose in a simulator."
    )


def answer(standings: Standings) -> list[str]:
    """The verdict, and then its details."""
    means, found, rival = standings.means_in(ALL), standings.differences(ALL), standings.rival
    own, best = (means.to_dict("index")[arm] for arm in (standings.name, rival))
    sides: dict[str, list[str]] = {"clearly better than": [], "clearly worse than": []}
    for arm in standings.built_ins:
        lead = found[arm, "score"]
        side = "clearly better than" if lead.direction < 0 else "clearly worse than"
        sides.setdefault(side if lead.is_clear else "not clearly different from", []).append(arm)
    told = "; ".join(f"{side} {', '.join(arms)}" for side, arms in sides.items() if arms)
    sentences = [
        f"{standings.shown_name} ranks {own['rank']} of {len(means)}. Its score is {told}.",
        f"The score is the glycemia risk index (GRI) plus {standings.battery['rescue_price']:g} "
        "for each daily gram of rescue carbs. A difference is clear if it is significant after "
        f"Holm's correction for {len(standings.built_ins)} built-ins, so an interval that just "
        "excludes 0 may not be enough." + _FEW_PEOPLE * (standings.battery["form"] == "quick"),
        f"Means over the parts, against the best built-in, {rival}:",
    ]
    for each in HEADLINE:
        sentences.append(
            f"{each.label}: {each.text(own[each.column])} against {each.text(best[each.column])}; "
            f"difference {found[rival, each.column].with_interval(_INTERVAL)}."
        )
    scores = standings.means.pivot(index="part", columns="arm", values="score").drop(ALL)
    if (gaps := scores[standings.name] - scores[rival]).max() > 0:
        gap = standings.differences(part := str(gaps.idxmax()))[rival, "score"]
        sentences.append(
            f"Its score is furthest behind in the part {part}: {gap.with_interval(_INTERVAL)}."
        )
    sentences.append(
        f"Runs flagged as life-threatening: {own['flagged_runs']} against {best['flagged_runs']}, "
        f"of {own['runs']} each."
    )
    return sentences


def warnings(standings: Standings) -> list[str]:
    """Of the scored arm alone; the tables count the built-ins' flagged runs."""
    own = standings.summary[standings.summary["arm"] == standings.name]
    return safety_warnings(own.rename(columns={"part": "scenario"}))


def arms_table(standings: Standings, part: str = ALL) -> Table:
    means = standings.means_in(part).sort_values("rank", kind="stable").to_dict("index")
    rows = [[standings.shown_names[str(arm)], *_cells(each)] for arm, each in means.items()]
    return ["arm", *_HEADER], rows


def parts_table(standings: Standings) -> Table:
    """Of the scored arm."""
    means = {part: standings.means_in(part).to_dict("index") for part in standings.parts}
    return ["part", *_HEADER], [[part, *_cells(e[standings.name])] for part, e in means.items()]


def scores_table(standings: Standings) -> Table:
    """A row for each part, and a column for each arm."""
    arms = [standings.name, *standings.built_ins]
    rows = [
        [part, *map(SCORE.text, standings.means_in(part)["score"][arms])]
        for part in (*standings.parts, ALL)
    ]
    return ["part", *(standings.shown_names[arm] for arm in arms)], rows


def differences_table(standings: Standings, part: str = ALL) -> Table:
    found = standings.differences(part)
    rows = [
        [arm, *(found[arm, each.column].with_interval(" [{}, {}]") for each in HEADLINE)]
        for arm in standings.built_ins
    ]
    return [f"{standings.shown_name} less", *(each.short_label for each in HEADLINE)], rows


def _cells(means: Mapping[Any, Any]) -> list[str]:
    figures = (each.text(means[each.column]) for each in _SHOWN)
    return [str(means["rank"]), *figures, str(means["flagged_runs"])]
