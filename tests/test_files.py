"""A write that fails leaves the old file as it was."""

import errno
import io
import os
import pickle
import stat
import tempfile
from contextlib import contextmanager

import pytest

from mrtbinary.files import write_file
from tests.helpers import fit

resource = pytest.importorskip("resource")


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


def test_a_full_disk_spares_the_old_file_and_leaves_no_other(data, path):
    result = fit(data)
    gee = result.model.fit_gee()
    for write in (result.save, gee.save, result.summary().to_docx, gee.summary().to_docx):
        for destination in (path, path.with_name("new")):
            with pytest.raises(OSError, match=f"{destination.name}'"), full_disk():
                write(destination)
        assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]
    gee.save(str(path), remove_data=True)
    loaded = pickle.loads(path.read_bytes())
    assert loaded.params.equals(gee.params) and loaded.model.endog is None


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_link_is_followed_and_permissions_are_kept(path, mode):
    path.chmod(mode)
    os.utime(path, (0, 0))
    (link := path.with_name("link")).symlink_to(path.name)
    write_file(link, b"new")
    assert link.is_symlink() and path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.stat().st_mtime > 0
    assert set(path.parent.iterdir()) == {path, link}


def test_a_new_file_has_the_usual_permissions_and_may_have_a_long_name(path):
    write_file(new := path.with_name("n" * 250), b"new")
    assert new.stat().st_mode == path.stat().st_mode


def test_a_read_only_file_is_refused_as_open_refuses_it(path):
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write to any file")
    with pytest.raises(PermissionError):
        write_file(path, b"new")
    assert path.read_bytes() == b"old"


def test_a_file_that_cannot_be_replaced_is_overwritten(path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "busy")

    monkeypatch.setattr(os, "replace", busy)
    write_file(path, b"new")
    assert path.read_bytes() == b"new" and list(path.parent.iterdir()) == [path]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent/file'"):
        write_file(tmp_path / "absent" / "file", b"new")


def test_open_files_and_pipes_are_written_into(tmp_path):
    write_file(file := io.BytesIO(), b"new")
    assert file.getvalue() == b"new"
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"new")
        assert reader.read() == b"new" and pipe.is_fifo()


def test_a_temporary_file_that_is_held_open_gets_the_content(tmp_path):
    with tempfile.NamedTemporaryFile(dir=tmp_path) as file:
        write_file(file.name, b"new")
        assert file.read() == b"new"


def test_a_folders_name_does_not_become_a_file(path):
    for name in (path, path.with_name("results")):
        with pytest.raises(OSError, match="directory"):
            write_file(f"{name}/", b"new")
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]
