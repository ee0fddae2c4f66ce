"""How near flows come to observed ones."""

import numpy as np
import pandas as pd


def common_part(flows: pd.DataFrame, observed: pd.DataFrame) -> float | None:
    """Return the common part of commuters: 1 if the tables agree, and 0 if they share nobody."""
    pair = ["origin", "destination"]
    both = flows[[*pair, "flow"]].merge(observed[[*pair, "flow"]], on=pair)
    total = flows["flow"].sum() + observed["flow"].sum()
    return float(2 * np.minimum(both["flow_x"], both["flow_y"]).sum() / total) if total else None
