"""Flows set against observed ones."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from nodegeo.errors import InputError
from nodegeo.results.summary import FitSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Flows set against observed ones. It is `Result.fit`, and what `measure_fit` returns.

    Attributes
    ----------
    summary : dict
        The `fit` of ``summary.json``.
    baselines : pandas.DataFrame or None
        A row for the observed flows, for these flows and for each other model.
    trip_lengths : pandas.DataFrame or None
        The share of `observed` and of `modelled` trips in each band of cost.
    flows, zones : pandas.DataFrame
        The pairs that are most wrong, and each zone's errors. In a `Result`, with geometry.
    """

    def __init__(
        self,
        summary: FitSummary,
        flows: pd.DataFrame,
        zones: pd.DataFrame,
        method: str,
        unit: str | None,
    ) -> None:
        self.summary, self.flows, self.zones = summary, flows, zones
        self._method, self._unit = method, unit
        lengths = summary["trip_lengths"]
        self.trip_lengths = None if lengths is None else pd.DataFrame(lengths)
        self.baselines = None
        if rows := summary["baselines"]:
            parameters = [_format_parameters(row["parameters"]) for row in rows]
            self.baselines = pd.DataFrame(rows).assign(parameters=parameters)

    def __repr__(self) -> str:
        if (cpc := self.summary.get("cpc_held_out")) is not None:
            return f"<Fit: CPC {cpc:.3f} on commuters held out>"
        cpc = self.summary["cpc"]
        return "<Fit: no flows>" if cpc is None else f"<Fit: CPC {cpc:.3f}>"

    def chart(self) -> "Figure":
        """Draw the trip lengths, and each model's CPC between the floor and the ceiling.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If there are no flows, or too many OD pairs for their lengths to have been measured.

        Examples
        --------
        >>> costs = {("home", "near"): 5, ("home", "far"): 9}
        >>> allocation = nodegeo.allocate({"home": 4}, {"near": 3, "far": 3}, costs)
        >>> fit = nodegeo.measure_fit(allocation, {("home", "near"): 2, ("home", "far"): 2})
        >>> fit.chart().savefig("fit.png")
        """
        from nodegeo.outputs.charts.trip_lengths import draw_fit_chart  # Matplotlib is slow to load

        if self.trip_lengths is None:
            raise InputError(
                "There is nothing to chart: no flows, or too many pairs to measure their lengths."
            )
        return draw_fit_chart(self.summary, self._method, self._unit)


def _format_parameters(parameters: Any) -> str:
    if not isinstance(parameters, dict):
        return ""
    parts = (
        f"{name}: {_format_parameters(value)};" if isinstance(value, dict) else f"{name} {value:g},"
        for name, value in parameters.items()
    )
    return " ".join(parts).rstrip(",;")
