from collections.abc import Sequence

import attrs

import hybrid_core as hc


@attrs.frozen
class Stalled(hc.StoppingRule):
    """Stops when five steps have changed the misfit by under a given fraction."""

    fraction: float = 1e-3

    def check(self, steps: Sequence[hc.Step]) -> hc.Stop | None:
        misfits = [step.misfit for step in steps[-6:]]
        if len(misfits) == 6 and max(misfits) <= (1 + self.fraction) * min(misfits):
            return hc.Stop("the misfit has stalled")
        return None
