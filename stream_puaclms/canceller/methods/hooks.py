"""The compiled half of each method, as the loop calls it."""

from ...core.jit import dispatched
from .frequency import compiled as frequency
from .lms import compiled as lms

_HALVES = (lms, frequency)

run = dispatched("run", *_HALVES)
end_frame = dispatched("end_frame", *_HALVES)
copy_weights = dispatched("copy_weights", *_HALVES)
