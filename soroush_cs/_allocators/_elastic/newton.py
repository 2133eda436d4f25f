"""The Newton system of the interior-point method, reduced to a dense one over the resources and the boundaries."""

import math

import numpy as np

from .._contract import Run
from . import blocks
from .point import Point

# So many demands' rows of the resources fit in the processor's cache.
_DEMANDS_AT_ONCE = 1024


class Newton:
    """Set `give`, `stiffness` and `shift`, as `blocks` defines them. Then `factor`, and `solve` for any shift."""

    def __init__(self, point: Point) -> None:
        self._point, self._graph = point, point.graph
        self.give, self.stiffness, self.shift, self.slack_change, self.dual_change = np.empty((5, len(point.slack)))
        self.pull_change = np.zeros(len(point.pull))
        self._step = blocks.Step(
            give=point.split(self.give),
            stiffness=point.split(self.stiffness),
            shift=point.split(self.shift),
            misfit=point.split(point.misfit),
            slacks=point.split(self.slack_change),
            duals=point.split(self.dual_change),
        )
        self._demands = np.empty(len(point.bins.of), blocks.DEMAND)
        self._demands["below"], self._demands["above"] = point.bins.boundary_scales()
        self._demands["bin"] = point.bins.of
        size = self._graph.resources + len(point.pull)
        self._system, self._scale = np.empty((size, size)), np.empty(size)

    def factor(self, run: Run) -> None:
        """Eliminate the demands."""
        system, resources = self._system, self._graph.resources
        system[:] = 0
        for start in range(0, len(self._demands), _DEMANDS_AT_ONCE):
            run.seconds_left()
            stop = min(start + _DEMANDS_AT_ONCE, len(self._demands))
            rows = np.zeros((2 * (stop - start), resources))
            blocks.factor(self._graph, self._step, self._demands, start, stop, system, rows)
            system[:resources, :resources] -= rows.T @ rows
        system[:resources, resources:] = system[resources:, :resources].T
        diagonal = system.ravel()[:: len(system) + 1]
        diagonal[:resources] += self._step.give.resources
        diagonal[resources] = diagonal[-1] = -1  # Nothing depends on the two outermost boundaries.
        self._scale = np.maximum(abs(diagonal), 1e-100) ** -0.5
        system *= self._scale * self._scale[:, None]

    def solve(self, is_precise: bool) -> bool:
        """Set the three changes. Returns false if rounding has made the system singular."""
        step, resources = self._step, self._graph.resources
        changes, sums = np.zeros((2, len(self._system)))
        blocks.respond(self._graph, step, self._demands, changes, False, is_precise, sums)
        sums[:resources] += step.shift.resources - step.misfit.resources
        sums[resources:] = -(sums[resources:] + self._point.pull)
        try:  # SciPy could keep the factors, but its threads and NumPy's would then wait for each other.
            changes, sums[:] = self._scale * np.linalg.solve(self._system, self._scale * sums), 0
        except np.linalg.LinAlgError:
            return False
        blocks.respond(self._graph, step, self._demands, changes, True, is_precise, sums)
        step.duals.resources[:] = changes[:resources]
        step.slacks.resources[:] = step.misfit.resources - sums[:resources]
        self.pull_change = sums[resources:]
        return math.isfinite(sums.sum())
