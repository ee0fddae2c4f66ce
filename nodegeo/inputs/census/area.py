"""The area of a census run: its states, and which blocks are in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import area_of
from nodegeo.inputs.census.lodes import Lodes, own_ends
from nodegeo.inputs.census.states import STATES, State, states_near
from nodegeo.inputs.census.tiger import CensusShapes


@dataclass(frozen=True)
class Area:
    """An outline in degrees, counties or states. With none of them, it is all that files hold."""

    name: str
    outline: shapely.Geometry | None = None
    counties: Sequence[int] = ()
    states: Sequence[State] = ()

    def possible_states(self) -> list[State]:
        """Return the states that may have blocks in it."""
        if self.states or self.outline is None:
            return list(dict.fromkeys([*self.states, *(STATES[c // 1000] for c in self.counties)]))
        return states_near(self.outline)

    def blocks_in(self, blocks: pd.DataFrame) -> pd.DataFrame:
        """Return those of the blocks that are in it. A block is where its point is."""
        codes = blocks.index.to_numpy()
        inside = np.ones(len(blocks), dtype=bool)
        if self.states:
            inside &= np.isin(area_of(codes, "state"), [state.fips for state in self.states])
        if self.counties:
            # A crosswalk has today's counties. They count where a block's own is no more, as in
            # Connecticut; elsewhere they differ only where a point strays over the line.
            coded, today = area_of(codes, "county"), blocks["county"].fillna(0).to_numpy(dtype=int)
            own = np.array([coded, np.where(np.isin(coded, today), coded, today)])
            if unknown := [f"{code:05}" for code in self.counties if code not in own]:
                known = np.unique(own[0][own[0] // 1000 == int(unknown[0][:2])])
                cure = f"Add the files of {STATES[int(unknown[0][:2])].name} under [census]."
                if len(known):
                    names = listing((f"{code:05}" for code in known), 12)
                    cure = f"Its state has {names}. Check `county`."
                raise InputError(
                    f"There is no county {listing(unknown)} among the census blocks. {cure}"
                )
            inside &= np.isin(own, self.counties).any(axis=0)
        if self.outline is not None:
            shapely.prepare(self.outline)
            inside &= shapely.intersects_xy(self.outline, blocks["lon"], blocks["lat"])
        if not inside.any():
            raise self.without_blocks()
        return blocks[inside].sort_index()

    def without_blocks(self) -> InputError:
        """Return the fault of an area that holds no block."""
        at = ""
        if self.outline is not None:
            at = " (near longitude {:.2f}, latitude {:.2f})".format(
                *self.outline.centroid.coords[0]
            )
        return InputError(
            f"No census block lies in {self.name}{at}. LODES covers only the USA. Check that this "
            "is the area you meant, and that `state` and any files under [census] are its own. "
            "Elsewhere, give your own [zones]."
        )


def blocks_named(lodes: Lodes, shapes: CensusShapes | None) -> pd.DataFrame:
    """Stand in for a crosswalk: the blocks of the files' own states, each at its shape's point."""
    codes = np.unique(np.concatenate([ends.to_numpy() for ends, _ in own_ends(lodes)]))
    if shapes is not None and shapes.level == "block":
        in_states = np.isin(area_of(shapes.shapes.index, "state"), area_of(codes, "state"))
        codes = np.unique(shapes.shapes.index[in_states])
    points = np.full((len(codes), 2), np.nan)
    if shapes is not None:
        owners, owner = np.unique(area_of(codes, shapes.level), return_inverse=True)
        middles = shapely.point_on_surface(shapes.merged(shapes.level, owners))
        points = np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])[owner]
        codes, points = codes[np.isfinite(points[:, 0])], points[np.isfinite(points[:, 0])]
    columns = {"lon": points[:, 0], "lat": points[:, 1], "county": area_of(codes, "county")}
    return pd.DataFrame(columns, codes)
