"""List only the largest flows of an outcome that has too many, and keep the figures of them all.

A listed flow takes some sixty bytes, and ten times that once it has a line on a map. On a sheet it
takes eight.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables, ratio
from nodegeo._utils.progress import Progress, no_progress, part_of
from nodegeo._utils.threads import row_blocks
from nodegeo.allocation.outcome import Outcome, find_highest_by_zone
from nodegeo.allocation.problem import Sheet
from nodegeo.routing.skims import Skims

_PAIRS_PER_PIECE = 4_000_000
#: Costs that differ only in this many of a float's last bits, by under 0.03%, are one length.
_BITS_DROPPED = 40


class Piece(NamedTuple):
    """Some flows above zero, in the order of their pairs."""

    origin: Ints
    destination: Ints
    flow: Floats
    #: Empty if it was not asked for.
    cost: Floats

    def where(self, chosen: Ints) -> "Piece":
        """Return the chosen flows."""
        return Piece._make(column[chosen] for column in self)


class AllFlows(NamedTuple):
    """Flows that are in a list, or on sheets, or the sum of both."""

    loose: Piece
    sheets: tuple[Sheet, ...]
    #: The numbers of origins and of destinations.
    shape: tuple[int, int]

    @classmethod
    def of(cls, outcome: Outcome) -> "AllFlows":
        """Return all of an outcome's flows."""
        shape = len(outcome.workers_left), len(outcome.jobs_left)
        loose = Piece(outcome.origin, outcome.destination, outcome.flow, outcome.cost)
        return cls(loose, outcome.sheets, shape)

    def pieces(
        self, costs: Skims | None = None, progress: Progress = no_progress
    ) -> Iterator[Piece]:
        """Yield the flows in order, some millions at a time. Sheets take costs from `costs`."""
        if not self.sheets:
            yield self.loose
            return
        for span in row_blocks(*self.shape, _PAIRS_PER_PIECE):
            block = self._to_matrix(span)
            rows, columns = (np.flatnonzero(block.any(axis=axis)) for axis in (1, 0))
            if (len(rows), len(columns)) != block.shape:
                block = block[np.ix_(rows, columns)]
            if block.size:
                used, origins = block > 0, span.start + rows
                yield Piece(
                    np.repeat(origins, used.sum(axis=1)),
                    np.broadcast_to(columns, used.shape)[used],
                    block[used],
                    np.empty(0) if costs is None else costs.block(origins, columns)[used],
                )
            progress(span.stop / self.shape[0])

    def transposed(self) -> "AllFlows":
        """Return the same flows with the destinations as origins."""
        loose = self.loose._replace(origin=self.loose.destination, destination=self.loose.origin)
        sheets = tuple(
            Sheet(sheet.group, sheet.destinations, sheet.origin, sheet.flows.T)
            for sheet in self.sheets
        )
        order = np.argsort(loose.origin, kind="stable")
        return AllFlows(loose.where(order), sheets, self.shape[::-1])

    def on(self, origin: Ints, destination: Ints) -> Floats:
        """Return the flow on each of these pairs."""
        loose, width, flow = self.loose, self.shape[1], np.zeros(len(origin))
        index = _find_sorted(loose.origin * width + loose.destination, origin * width + destination)
        flow[index >= 0] = loose.flow[index[index >= 0]]
        for sheet in self.sheets:
            row, column = (
                _find_sorted(sheet.origin, origin),
                _find_sorted(sheet.destinations, destination),
            )
            known = (row >= 0) & (column >= 0)
            flow[known] += sheet.flows[row[known], column[known]]
        return flow

    def _to_matrix(self, span: slice) -> Floats:
        ends, loose = [span.start, span.stop], self.loose
        block = np.zeros((span.stop - span.start, self.shape[1]))
        run = slice(*np.searchsorted(loose.origin, ends))
        block[loose.origin[run] - span.start, loose.destination[run]] = loose.flow[run]
        for sheet in self.sheets:
            run = slice(*np.searchsorted(sheet.origin, ends))
            if sheet.flows[run].shape == block.shape:
                block += sheet.flows[run]
            else:
                cells = np.ix_(sheet.origin[run] - span.start, sheet.destinations)
                block[cells] += sheet.flows[run]
        return block


class Figures(NamedTuple):
    """The figures of all the flows, listed or not."""

    flows: AllFlows
    pairs: int
    #: By origin, and by destination.
    mean_cost: Floats
    mean_cost_in: Floats
    closure_cost: Floats
    #: The commuters of each length of trip, from the shortest, and their mean cost.
    commuters: Floats
    lengths: Floats


def list_largest_flows(
    outcomes: Sequence[Outcome], costs: Skims, most: int, progress: Progress
) -> list[tuple[Outcome, Figures]]:
    """List the `most` largest flows of the first outcome, and the others' on the same pairs.

    Of equal flows, those of the first pairs are listed.
    """
    largest, results = _LargestFlows(most), []
    for number, outcome in enumerate(outcomes):
        flows = AllFlows.of(outcome)
        sums = _FlowSums(flows)
        for piece in flows.pieces(costs, part_of(progress, number, len(outcomes))):
            sums.add(piece)
            if number == 0:
                largest.add(piece)
        listed = largest.select()
        if number:
            listed = listed._replace(flow=flows.on(listed.origin, listed.destination))
            listed = listed.where(np.flatnonzero(listed.flow))
        figures = sums.figures()
        results.append((_keep_listed(outcome, listed, figures), figures))
    return results


def _keep_listed(outcome: Outcome, listed: Piece, figures: Figures) -> Outcome:
    short = outcome._replace(**listed._asdict(), sheets=())
    if outcome.sheets:
        short = short._replace(closure_cost=figures.closure_cost)
    if outcome.ranges is not None:
        flow_range = outcome.ranges["flow"][:, _find_sorted(outcome.pairs(), short.pairs())]
        short = short._replace(ranges=outcome.ranges | {"flow": flow_range})
    return short


class _LargestFlows:
    """Takes pieces in order, and keeps the largest flows in that order."""

    def __init__(self, most: int) -> None:
        self._most, self._to_beat = most, 0.0
        no_zones = np.empty(0, np.int64)
        self._pieces = [Piece(no_zones, no_zones, np.empty(0), np.empty(0))]

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece.where(np.flatnonzero(piece.flow > self._to_beat)))
        if sum(len(held.flow) for held in self._pieces) > 2 * self._most:
            self.select()

    def select(self) -> Piece:
        held = Piece(*concatenate_tables(*self._pieces))
        if len(held.flow) > self._most:
            self._to_beat = np.partition(held.flow, -self._most)[-self._most]
            stays = held.flow > self._to_beat
            stays[np.flatnonzero(held.flow == self._to_beat)[: self._most - stays.sum()]] = True
            held = held.where(np.flatnonzero(stays))
        self._pieces = [held]
        return held


class _FlowSums:
    """Takes pieces, and sums their commuters and what those spend by zone and by length."""

    def __init__(self, flows: AllFlows) -> None:
        self._flows, self._pairs = flows, 0
        # Only the few lengths that are met take any memory.
        self._sums = [np.zeros((2, size)) for size in (*flows.shape, 2 ** (63 - _BITS_DROPPED))]
        self._closure = np.full(flows.shape[1], np.nan)

    def add(self, piece: Piece) -> None:
        self._pairs += len(piece.flow)
        length, spent = np.abs(piece.cost).view(np.int64) >> _BITS_DROPPED, piece.flow * piece.cost
        for sums, index in zip(self._sums, (piece.origin, piece.destination, length), strict=True):
            np.add.at(sums[0], index, piece.flow)
            np.add.at(sums[1], index, spent)
        highest = find_highest_by_zone(piece.destination, piece.cost, len(self._closure))
        self._closure = np.fmax(self._closure, highest)

    def figures(self) -> Figures:
        out, into, by_length = self._sums
        commuters, spent = by_length[:, np.flatnonzero(by_length[0])]
        means = ratio(out[1], out[0], np.nan), ratio(into[1], into[0], np.nan)
        return Figures(
            self._flows, self._pairs, *means, self._closure, commuters, spent / commuters
        )


def _find_sorted(known: Ints, wanted: Ints) -> Ints:
    """Return where each number is among others that rise, or -1."""
    index = np.searchsorted(known, wanted)
    return np.where(np.append(known, -1)[index] == wanted, index, -1)
