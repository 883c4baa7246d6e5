"""The channels of one receiver have one carrier offset and one clock offset.

The channel that is cancelled best *leads*. The others try its offsets, and then keep to its clock
exactly. So all delay the references by the same fraction of a sample, and the phases between their
responses are true. Each tracks the carrier's phase itself while it can.
"""

from collections.abc import Sequence

from .pipeline import Pipeline

BETTER = 4.0  # a new leader leaves this many times less than the old one


def share_offsets(pipelines: Sequence[Pipeline], leader: int) -> int:
    """Returns the channel that now leads."""

    def rank(channel: int) -> tuple[bool, float]:
        each = pipelines[channel]
        left = each.guard.usual_residual / (BETTER if channel == leader else 1)
        return not each.streams.clock_offset, left

    knowing = [c for c, each in enumerate(pipelines) if any(each.streams.offsets) and each.locked]
    if not knowing or pipelines[leader].frozen:
        return leader
    leader = min(knowing, key=rank)
    for each in pipelines:
        if each is not pipelines[leader]:
            each.scheduler.follow(pipelines[leader])
            each.set_alarm()
    return leader
