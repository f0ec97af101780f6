"""What a trial found, in a few sentences: who did better, by how much, and at what cost."""

from collections.abc import Mapping

import pandas as pd

from glucoloop.reports.comparison import arm_means, marked_arms, oracle_arms
from glucoloop.reports.outcomes import LOWEST
from glucoloop.reports.statistics import Difference, differences, p_statement
from glucoloop.reports.trial_data import TrialData

ANSWERED = ("tir_pct", "below_70_pct", "below_54_pct", "rescue_g_per_day")
_COSTS = {"lows": ANSWERED[1:3], "rescue carbs": ANSWERED[3:]}


def answer(data: TrialData) -> list[str]:
    """A verdict by time in range, and then its details. An oracle is the last resort."""
    means, names = arm_means(data.summary), marked_arms(data.summary)
    reference, oracles = data.arms[0], oracle_arms(data.summary)
    if len(names) == 1:
        return [_alone(data, names[reference], means.iloc[0]), _dangers(data, [reference])]
    by_lead = means["tir_pct"].drop(reference).sort_values(ascending=False, kind="stable").index
    ranked = [arm for arm in by_lead if arm not in oracles] or list(by_lead)
    metrics, aside = data.metrics(ANSWERED), " without the oracle" * (len(ranked) < len(by_lead))
    found = differences(data.summary, metrics)
    # A smaller lead that all patients share is a better answer than a larger one that is unclear.
    clear = (arm for arm in ranked if (e := found[arm, "tir_pct"]).is_clear and e.direction > 0)
    best = next(clear, ranked[0])
    own = {column: found[best, column] for column in ANSWERED}
    verdict = f"No arm{aside} had clearly more time in range than {names[reference]}."
    if own["tir_pct"].is_clear:
        verdict = _verdict(own, names[best], names[reference])
    sentences = [verdict, f"Means under {names[best]}, against {names[reference]}:"]
    for each in metrics:
        values = " against ".join(each.text(means[each.column][arm]) for arm in (best, reference))
        test = p_statement(own["tir_pct"].p_holm, "Holm's P" if len(names) > 2 else "P")
        test = f", {test}" if each.column == "tir_pct" and own["tir_pct"].low else ""
        sentences.append(f"{each.label}: {values}; {_told(own[each.column])}{test}.")
    if rival := next((arm for arm in ranked if arm != best), None):
        pair = pd.concat(data.summary[data.summary["arm"] == arm] for arm in (rival, best))
        sentences.append(
            f"Its time in range against the best other arm{aside}, {names[rival]}: "
            f"{_told(differences(pair, metrics[:1])[best, 'tir_pct'])}."
        )
    return [*sentences, _dangers(data, [best, reference])]


def _verdict(own: Mapping[str, Difference], arm: str, reference: str) -> str:
    """A cost counts without Holm's correction, which must not be what hides it."""
    lead = own["tir_pct"]
    winner, loser = (arm, reference)[:: lead.direction]
    costs = [
        cost
        for cost, columns in _COSTS.items()
        if any(own[each].direction == lead.direction for each in columns)
    ]
    price = (
        f"but more {' and '.join(costs)}" if costs else "with no clear rise in lows or rescue carbs"
    )
    return f"{winner} had {lead.mean[1:]} points more time in range than {loser}, {price}."


def _told(difference: Difference) -> str:
    return "difference " + difference.with_interval(" (95% CI {} to {})")


def _alone(data: TrialData, name: str, means: pd.Series) -> str:
    in_range, low, very_low, rescue = (e.text(means[e.column]) for e in data.metrics(ANSWERED))
    words = data.style.words
    return (
        f"Under {name}, glucose was in {words('70-180 mg/dL')} for {in_range}% of the time, "
        f"{words('below 70')} for {low}% and {words('below 54')} for {very_low}%, with {rescue} g "
        "of rescue carbs a day."
    )


def _dangers(data: TrialData, arms: list[str]) -> str:
    """What the means hide."""
    lowest, by_arm = LOWEST.styled(data.style), data.summary.groupby("arm")
    minima, flagged = by_arm["min_mgdl"].min(), by_arm["life_threatening"].sum()
    each = " and ".join(f"{lowest.text(minima[arm])} {data.style.unit} under {arm}" for arm in arms)
    flags = [f" Life-threatening runs under {arm}: {flagged[arm]}." for arm in arms if flagged[arm]]
    return f"The lowest glucose of anyone was {each}.{''.join(flags)}"
