"""The channels of one receiver have one carrier offset and one clock offset.

The channel that is cancelled best *leads*. The others try its offsets, and then keep to its clock
exactly. So all delay the references by the same fraction of a sample, and the phases between their
responses are true. Each tracks the carrier's phase itself while it can.
"""

from collections.abc import Sequence

import numpy as np

from .common.records import MOVED
from .pipeline import Pipeline
from .slow.tasks.neighbour import Offer, are_alike

BETTER = 4.0  # a new leader leaves this many times less than the old one
JUMP = 0.02  # samples; the weights must be learnt anew after a larger move


def share_offsets(pipelines: Sequence[Pipeline], leader: int) -> int:
    """Returns the channel that now leads."""

    def rank(channel: int) -> tuple[bool, float]:
        each = pipelines[channel]
        left = each.guard.usual_residual / (BETTER if channel == leader else 1)
        return not each.streams.clock_offset, left

    knowing = [c for c, each in enumerate(pipelines) if any(_offsets(each)) and each.locked]
    if not knowing or pipelines[leader].frozen:
        return leader
    leader = min(knowing, key=rank)
    for each in pipelines:
        if each is not pipelines[leader]:
            _follow(each, pipelines[leader])
    return leader


def _offsets(pipeline: Pipeline) -> Offer:
    return Offer(pipeline.streams.carrier_offset, pipeline.streams.clock_offset)


def _follow(pipeline: Pipeline, leader: Pipeline) -> None:
    streams, own, found = pipeline.streams, _offsets(pipeline), _offsets(leader)
    pipeline.scheduler.offer(found)
    has_carrier, has_clock = (b and are_alike(a, b) for a, b in zip(own, found, strict=True))
    if has_carrier and not pipeline.locked:
        streams.retune(found.carrier_offset - own.carrier_offset)
    is_walking = has_clock and not (streams.is_stuck or leader.streams.is_stuck)
    if is_walking and abs(streams.follow_clock(leader.streams)) > JUMP:
        with np.errstate(all="ignore"):
            pipeline.channel_changed()
        pipeline.scheduler.hear(MOVED)
    pipeline.set_alarm()
