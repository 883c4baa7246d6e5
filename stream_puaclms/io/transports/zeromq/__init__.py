"""Sample streams over ZeroMQ, as GNU Radio's blocks send and expect them."""

from .sink import ZmqSink
from .source import ZmqSource

__all__ = ["ZmqSink", "ZmqSource"]
