"""The cases in which an interval is known to hold the truth less often than it claims."""

import hybrid_core as hc

_PENALTY = (
    "The spread takes the edges or spikes to be where the answer has them. It is too small "
    "wherever one was missed or misplaced, which is likely where the data see little. The spread "
    "of a solve without the refinement shows how far that could go."
)
_UNFINISHED = (
    "The spread is that of the tangent at an answer that has not converged, so it leaves out how "
    "much the answer could still change."
)


def caveats(result: hc.Result) -> tuple[hc.Notice, ...]:
    """The warnings that the spread of `result` needs."""
    texts = []
    if isinstance(result.linearized.prior, hc.Penalty) and result.solver.refine:
        texts.append(_PENALTY)
    if isinstance(result.problem.forward, hc.NonlinearModel) and not result.converged:
        texts.append(_UNFINISHED)
    return tuple(hc.Notice(hc.AccuracyWarning(text)) for text in texts)
