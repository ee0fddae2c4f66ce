"""What a scenario does, in a few plain sentences for the page and the terminal.

Those who are cut off come first, and no gain is told that could come of their trips ending.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from nodegeo._utils.text import counted
from nodegeo.outputs.comparison_table import (
    KEEPING,
    SOMEONE,
    describe_loss,
    format_count,
    format_size,
    hides_gain,
)
from nodegeo.outputs.district_text import can_tabulate
from nodegeo.outputs.mode_text import has_modes

Figures = Mapping[str, Any]

#: A change in a total under this, in the unit of cost, rounds to none.
SLIGHTEST = 0.3


class Story(NamedTuple):
    """A scenario's sentences. It has a `loss` or an `effect`, and the rest may be empty."""

    loss: str
    effect: str
    #: The districts that lose and gain most.
    where: str
    more: str


class Units(NamedTuple):
    """What a scenario's costs are told in."""

    total: str
    #: The units of cost in one of `total`.
    per: float
    each: str
    #: What the cost counts besides time, as the end of a phrase.
    counting: str
    #: Whether it is a worth, of which one has more or less, and not time that is spent.
    is_worth: bool = False


def choose_units(scenario: Figures, base: Figures) -> Units:
    """Return hours and minutes where the cost is a time, and otherwise its own unit."""
    unit = scenario["cost_unit"]
    if has_modes(base):
        return Units("hours", 60, "minutes", ", valued as time spent driving", is_worth=True)
    if unit == "generalised minutes":
        return Units("hours", 60, "minutes", ", counting tolls and other costs as time")
    return Units("hours", 60, unit, "") if unit == "minutes" else Units(unit, 1, unit, "")


def choose_ending(scenario: Figures) -> str:
    """Return the ending of the figures to lead with.

    They are the edit's direct effect, with everyone keeping their job, unless it has none: a
    change in workers or jobs is felt only through re-matching.
    """
    counts = ("cut_off", f"better_off{KEEPING}", f"worse_off{KEEPING}", f"cost_saved{KEEPING}")
    return KEEPING if any(abs(scenario.get(key) or 0) >= SOMEONE for key in counts) else ""


def describe_scenario(scenario: Figures, base: Figures, districts: pd.DataFrame | None) -> Story:
    """Say who is cut off; who gains and loses, and how much; then where, and what follows.

    `base` is the base's summary, and `districts` the layer of every scenario's changes in them.
    """
    units, ending = choose_units(scenario, base), choose_ending(scenario)
    own = pd.DataFrame()
    if districts is not None and can_tabulate(districts):
        own = pd.DataFrame(districts[districts["scenario"] == scenario["name"]])
    loss = describe_loss(scenario)
    more = [_describe_riders(scenario)]
    if ending and (total := _describe_total(scenario, "", units)):
        more.append(f"Once workers and jobs re-match, {total}.")
    return Story(
        f"{loss} {_name_most_cut_off(own)}".strip() if loss else "",
        f"{_describe_newcomers(scenario)} {_describe_effect(scenario, ending, units)}".strip(),
        _name_most_affected(own, scenario, ending, units),
        " ".join(filter(None, more)),
    )


def describe_briefly(scenario: Figures, base: Figures) -> str:
    """Give the total gain or loss alone, for a list of scenarios that cut nobody off."""
    units, ending = choose_units(scenario, base), choose_ending(scenario)
    if not (total := _describe_total(scenario, ending, units)):
        return describe_scenario(scenario, base, None).effect
    earlier = scenario["compared_with"]
    start = "In all" if earlier == "base" else f"Compared with {earlier}"
    words = f"{start}, {total} on one trip to work{units.counting}."
    return f"{_describe_newcomers(scenario)} {words}".strip()


def _describe_effect(scenario: Figures, ending: str, units: Units) -> str:
    worse, better = (scenario.get(f"{side}_off{ending}") or 0 for side in ("worse", "better"))
    is_hidden = hides_gain(scenario, f"better_off{ending}")
    sides = [(worse, "worse"), (0 if is_hidden else better, "better")]
    sides = sorted((each for each in sides if each[0] >= SOMEONE), reverse=True)
    people = [
        f"{_count(count, 'commuter')} {'is' if format_count(count) == '1' else 'are'} {side} off"
        for count, side in sides[:1]
    ] + [f"{format_count(count)} {side} off" for count, side in sides[1:]]
    total = _describe_total(scenario, ending, units)
    if not people and not total:
        if describe_loss(scenario):
            return ""
        if (moved := scenario.get("changed_job") or 0) >= SOMEONE:
            return f"Commutes are about the same, with a change of job for {format_count(moved)}."
        return "No commute changes enough to count."
    when = "If everyone keeps their job" if ending else "Once workers and jobs re-match"
    if ending and (scenario.get("cut_off") or 0) >= SOMEONE:
        when = "Of those who can still reach their job"
    if scenario["compared_with"] != "base":
        when = f"Compared with {scenario['compared_with']}, {when[0].lower()}{when[1:]}"
    if not total:
        return f"{when}, {' and '.join(people)}."
    if not people:
        return f"{when}, {total} on one trip to work{units.counting}."
    return f"{when}, {' and '.join(people)}. In all, {total} on one trip to work{units.counting}."


def _describe_total(scenario: Figures, ending: str, units: Units) -> str:
    key = f"cost_saved{ending}"
    saved = scenario.get(key) or 0
    if abs(saved) < SLIGHTEST or (saved > 0 and hides_gain(scenario, key)):
        return ""
    if abs(saved) <= sum(scenario.get(f"{key}_{kind}") or 0 for kind in ("noise", "convergence")):
        return "there is no clear gain or loss"
    gain, lose = ("gain the worth of", "lose the worth of") if units.is_worth else ("save", "lose")
    return f"commuters {gain if saved > 0 else lose} {_format_total(saved, units)}"


def _name_most_affected(
    districts: pd.DataFrame, scenario: Figures, ending: str, units: Units
) -> str:
    """Name the district that loses most and the one that gains most, if either matters."""
    if (key := f"cost_saved{ending}") not in districts:
        return ""
    mean = f"mean_cost_change{ending or '_same_workers'}"
    rows = districts.reindex(columns=["district", key, mean, f"{mean}_noise"])
    rows = rows[rows[mean].abs() > rows[f"{mean}_noise"].fillna(0)]
    if hides_gain(scenario, key):
        rows = rows[rows[key] < 0]
    rows = rows[rows[key].abs() >= max(SLIGHTEST, rows[key].abs().max() / 10)]
    rows = rows.sort_values(key, key=abs, ascending=False, kind="stable")
    return " ".join(
        f"Residents of {row['district']} {'gain' if row[key] > 0 else 'lose'} most: "
        f"{_format_total(row[key], units)}, or {format_size(row[mean])} {units.each} each."
        for row in rows[~(rows[key] > 0).duplicated()].to_dict("records")
    )


def _name_most_cut_off(districts: pd.DataFrame) -> str:
    for key, who in (("cut_off", "cut off"), ("lost_job", "left without a job")):
        if key in districts and districts[key].max() >= SOMEONE:
            row = districts.iloc[int(districts[key].argmax())]
            return f"Of those {who}, the most live in {row['district']}: {format_count(row[key])}."
    return ""


def _describe_newcomers(scenario: Figures) -> str:
    added = [
        _count(count, noun)
        for noun in ("worker", "job")
        if (count := scenario.get(f"new_{noun}s") or 0) >= SOMEONE
    ]
    words = f"It adds {' and '.join(added)}." if added else ""
    if (found := scenario.get("found_job") or 0) - (scenario.get("lost_job") or 0) >= SOMEONE:
        words += f" It gives a job to {_count(found, 'worker')} who had none."
    return words.strip()


def _describe_riders(scenario: Figures) -> str:
    change = scenario.get("riders_change") or 0
    if abs(change) < SOMEONE:
        return ""
    return f"Transit {'gains' if change > 0 else 'loses'} {_count(abs(change), 'commuter')}."


def _count(people: float, noun: str) -> str:
    return counted(round(people, 0 if people >= 10 else 1), noun)


def _format_total(cost: float, units: Units) -> str:
    if abs(cost) < 2 * units.per:
        return f"{format_size(cost)} {units.each}"
    return f"{format_size(cost / units.per)} {units.total}"
