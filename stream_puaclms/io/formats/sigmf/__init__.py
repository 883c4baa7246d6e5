"""SigMF recordings and archives.

The metadata is read here because the sigmf package returns capture headers as samples and loads
a compressed archive whole. The tests check both directions against that package.
"""

from .metadata import is_collection, is_described, is_metadata
from .sink import ArchiveSink, SigmfSink
from .source import SigmfSource, open_collection

__all__ = [
    "ArchiveSink",
    "SigmfSink",
    "SigmfSource",
    "is_collection",
    "is_described",
    "is_metadata",
    "open_collection",
]
