"""What "auto" and an anchor came to, in the same words for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import amount, counted
from nodegeo.config.hazard import FITTED


def is_anchored_to_observed(fit: Mapping[str, Any]) -> bool:
    """Tell whether a run was anchored to the very flows that it is measured against."""
    return "cpc_held_out" in fit


def describe_forecast(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence or two on each of the hazard, the anchor and what the fit is worth."""
    lines, anchor, fit = [], summary.get("anchor"), summary["fit"] or {}
    if auto := summary.get("auto_hazard"):
        lines.append(_describe_hazard(auto, is_anchored=bool(anchor)))
    if anchor:
        text = (
            f"The odds are anchored to {counted(round(anchor['commuters'], 1), 'counted commuter')}"
            f"{', by district' if anchor['by_district'] else ''}. A pair's count weighs more than "
            f"the model where that expects over {anchor['strength']:,g} of them."
        )
        if anchor["record_weight"] > 1:
            text += f" They look like a sample in which one stands for {anchor['record_weight']:g}."
        if anchor["turnover"] >= 0.01:
            text += f" The zones' counts differ from theirs, so {anchor['turnover']:.0%} are "
            text += "taken to have moved."
        lines.append(text)
    if fit.get("cpc_held_out") is not None:
        lines.append(
            "Agreement with the flows that a run is anchored to, or with their lengths, is no "
            "test. So it was anchored again to half of those commuters, and set against the "
            f"{amount(fit['held_out'])} held out. Half a table is noisier, so compare that figure "
            "only with others held out."
        )
    elif is_anchored_to_observed(fit):
        lines.append("Agreement with those flows is no test, and they are too few to hold any out.")
    elif anchor and fit:
        lines.append("The fit is a test only as far as it is of other commuters than the anchor's.")
    if (inside := fit.get("cpc_held_out_inside", fit.get("cpc_inside"))) is not None:
        guessed = (summary.get("cross_boundary") or {}).get("guessed")
        lines.append(
            f"Outside zones are few and large{', and some are guessed' if guessed else ''}, which "
            "flatters the fit. Of the commuters within the area"
            f"{' who were held out' if 'cpc_held_out_inside' in fit else ''}, {inside:.1%} are in "
            "common."
        )
    return lines


def _describe_hazard(auto: Mapping[str, Any], *, is_anchored: bool) -> str:
    if auto["source"] == "national":
        return "With no flows to fit to, the hazard is the national one, fitted to US counties."
    if auto["source"] != FITTED:
        return f"With no flows to fit to, the hazard is the {auto['source']} one."
    by_group = all(isinstance(terms, Mapping) for terms in auto["hazard"].values())
    flows = "anchor's" if is_anchored else "observed"
    return f"The hazard was fitted to the {flows} flows{', for each group' if by_group else ''}."


def describe_base_fit(fit: Mapping[str, Any] | None) -> str:
    """Say how near a comparison's base is to the observed flows, if there are any."""
    if not fit or fit["cpc"] is None:
        return ""
    if not is_anchored_to_observed(fit):
        cpc = fit["cpc_like_for_like"] or fit["cpc"]
        return f"The base has {cpc:.1%} of commuters in common with the observed flows."
    text = "The base is anchored to the observed flows."
    if (cpc := fit["cpc_held_out"]) is None:
        return text
    return f"{text} Anchored to half, it has {cpc:.1%} in common with the commuters held out."
