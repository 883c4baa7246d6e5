import errno
import os
from pathlib import Path

import pytest

from stream_puaclms._files import replacing


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.bin").write_bytes(b"precious")
    return path


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    old.chmod(0o640)
    with replacing(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"precious"
    assert (old.read_bytes(), old.stat().st_mode & 0o777) == (b"new", 0o640)
    assert list(old.parent.iterdir()) == [old]


def test_a_failure_keeps_the_old_file_and_names_it(old):
    with pytest.raises(OSError, match=r"No space.*old\.bin'"), replacing(old) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert old.read_bytes() == b"precious"
    assert list(old.parent.iterdir()) == [old]


def test_a_link_stays_a_link(old):
    (link := old.with_name("link.bin")).symlink_to(old)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with replacing(pipe) as file:
        file.write(b"new")
    assert os.read(reader, 9) == b"new"
    assert Path(pipe).is_fifo()
    os.close(reader)
