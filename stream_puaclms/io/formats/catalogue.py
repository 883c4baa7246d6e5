"""The file formats, and which of them a file is: by its content first, and then by its name."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ..base import Report, Sink, Source
from ..spec import Spec
from . import file_meta, kraken, matlab, npy, raw, sdriq, sigmf, sound, wav
from .text import lines
from .text.sink import TextSink
from .text.source import TextSource

START_BYTES = 4096


class FileFormat(NamedTuple):
    title: str
    names: str  # the endings, which are also what ,format= takes
    starts: Callable[[bytes], Any] | None  # whether a file's first bytes are of this format
    source: Callable[..., Source]
    sink: Callable[..., Sink] | None = None
    options: tuple[str, ...] = ()  # of the source


def _magic(pattern: bytes) -> Callable[[bytes], Any]:
    return re.compile(pattern, re.DOTALL).match


def _foreign(title: str, names: str, pattern: bytes, way_out: str) -> FileFormat:
    """A format that is known only so that it is never taken for raw samples."""

    def refuse(spec: Spec, *_: Any) -> NoReturn:
        raise spec.error(f"it is {title}, which cannot be read; {way_out}")

    return FileFormat(title, names, _magic(pattern), refuse, options=("name",))


_ARCHIVE = rb"PK\x03\x04|\x1f\x8b\x08[\0-\x1f].{4}[\0\x02\x04]|\xfd7zXZ\0|.{257}ustar"
_OTHER_SOUND = rb"FORM....AIF[FC]|OggS\0\x02|caff\0\x01|riff\x2e\x91\xcf\x11|\.snd\0\0\0"

RAW = FileFormat("raw samples", "", None, raw.RawSource, raw.RawSink, ("vlen",))
WAV = FileFormat("a WAV file", "wav wave rf64", wav.MAGIC.match, wav.WavSource, wav.WavSink)
SIGMF = FileFormat(
    "SigMF metadata", "sigmf-meta sigmf-data", sigmf.is_metadata, sigmf.SigmfSource, sigmf.SigmfSink
)
FILE_META = FileFormat("from a File Meta Sink", "", file_meta.is_header, file_meta.FileMetaSource)
READ = [
    WAV,
    FileFormat(
        "a SigMF collection",
        "sigmf-collection",
        sigmf.is_collection,
        sigmf.open_collection,
        options=("name",),
    ),
    SIGMF,
    FileFormat(
        "an archive",
        "sigmf sigmf.gz sigmf.xz sigmf.zip",
        _magic(_ARCHIVE),
        sigmf.SigmfSource,
        sigmf.ArchiveSink,
        ("name",),
    ),
    FileFormat("a NumPy file", "npy", _magic(rb"\x93NUMPY"), npy.NpySource, npy.NpySink),
    FileFormat(
        "a MATLAB file",
        "mat",
        _magic(rb"MATLAB 5\.0"),
        matlab.MatlabSource,
        matlab.MatlabSink,
        ("name",),
    ),
    FileFormat("a FLAC file", "flac", _magic(rb"fLaC.\0\0\x22"), sound.SoundSource, sound.FlacSink),
    FileFormat(
        "a sound file", "aif aiff au caf mp3 ogg opus w64", _magic(_OTHER_SOUND), sound.SoundSource
    ),
    FileFormat("an SDRangel file", "sdriq", sdriq.is_sdriq, sdriq.SdriqSource, sdriq.SdriqSink),
    FileFormat("a KrakenSDR file", "iqf", kraken.is_iqf, kraken.KrakenSource),
    FILE_META,
    FileFormat("text", "csv tsv txt", lines.is_numbers, TextSource, TextSink),
]
_FOREIGN = [
    _foreign("a MATLAB 7.3 file", "", rb"MATLAB 7\.3", "in MATLAB, save it again with -v7"),
    _foreign("an HDF5 file", "h5 hdf5", rb"\x89HDF\r\n", "save the samples as .npy"),
    _foreign(
        "a NumPy archive",
        "npz",
        rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy",
        "save one array with numpy.save",
    ),
    _foreign(
        "a spreadsheet",
        "xls xlsx ods",
        rb"\xd0\xcf\x11\xe0\xa1\xb1|PK\x03\x04.{26}(\[Content_|_rels/|docProps/|xl/|mimetype)",
        "save it as CSV",
    ),
    _foreign("compressed sound", "aac m4a mp4 wma", rb"\0\0\0.ftyp", "convert it to WAV"),
    _foreign(
        "a compressed file",
        "7z bz2 gz tar xz zip zst",
        rb"BZh\d1AY&SY|7z\xbc\xaf\x27\x1c",
        "unpack it",
    ),
    _foreign(
        "a document or a picture",
        "json pdf png svg",
        rb"\x89PNG\r\n|%PDF-\d",
        "give a file of samples",
    ),
]


def by_start(start: bytes) -> FileFormat | None:
    return next((each for each in _FOREIGN + READ if each.starts and each.starts(start)), None)


def by_name(spec: Spec) -> FileFormat:
    """What ,format= or else the ending says."""
    given = spec.options.get("format")
    name = (Path(spec.address).name if given is None else f".{given}").lower()
    for each in READ + _FOREIGN:
        if name.endswith(tuple(f".{ending}" for ending in each.names.split())):
            return each
    return RAW


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(START_BYTES)


def for_reading(spec: Spec, report: Report) -> FileFormat:
    path, named = Path(spec.address), by_name(spec)
    if sigmf.is_described(path) and named is SIGMF:
        return SIGMF  # its metadata says what the bytes are, even if they start with a header
    found = by_start(_start(path))
    if named is RAW and "format" in spec.options:
        if found:
            report("warning", f"{spec.name}: {overruled(found)}")
        return RAW
    if not found and named is RAW and file_meta.is_header(_start(file_meta.detached_header(path))):
        return RAW if raw.named_format(path) else FILE_META
    return found or named


def overruled(found: FileFormat) -> str:
    return f"it seems to be {found.title}, but is read as raw samples; drop ,format= if it is"


def for_writing(spec: Spec) -> Callable[..., Sink]:
    if sink := by_name(spec).sink:
        return sink
    raise spec.error(
        "this format cannot be written; use .sigmf-meta, .wav, .flac, .npy, .mat, .csv or .cf32"
    )
