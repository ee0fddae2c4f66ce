"""The methods, by the name that users give."""

from collections.abc import Callable

from nodegeo._utils.progress import Progress
from nodegeo.allocation.cells import cells
from nodegeo.allocation.expected import expected
from nodegeo.allocation.offers import offers
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.race import race
from nodegeo.allocation.sweep import sweep

METHODS: dict[str, Callable[[Problem, Progress], Matching]] = {
    "sweep": sweep,
    "race": race,
    "expected": expected,
    "offers": offers,
    "cells": cells,
}
