import errno
import os

import pytest

from mdsbm_jax.files import atomic_write, require_writable
from tests.checks import disk_full_after


def test_the_file_changes_only_when_the_block_ends(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes(b"old")
    with atomic_write(path) as handle:
        handle.write(b"new")
        handle.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_keeps_the_old_file_and_leaves_nothing(tmp_path, failure):
    path = tmp_path / "a.txt"
    path.write_bytes(b"old")
    with pytest.raises(failure), atomic_write(path) as handle:
        handle.write(b"half")
        raise failure
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with atomic_write(tmp_path / "link") as handle:
        handle.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"


def test_an_error_names_the_users_path(tmp_path):
    path = tmp_path / "missing" / "a.txt"
    with pytest.raises(FileNotFoundError) as caught, atomic_write(path):
        pass
    assert caught.value.filename == str(path)


@pytest.mark.parametrize("n_bytes", [200, 200_000])  # fails on closing, and on writing
def test_a_full_disk_names_the_file(tmp_path, n_bytes):
    path = tmp_path / "a.txt"
    with pytest.raises(OSError) as caught, disk_full_after(100), atomic_write(path) as handle:
        handle.write(bytes(n_bytes))
    assert (caught.value.filename, caught.value.errno) == (str(path), errno.EFBIG)
    assert not list(tmp_path.iterdir())


def test_an_error_about_another_file_keeps_its_name(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"), atomic_write(tmp_path / "a.txt"):
        (tmp_path / "absent").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_passes_on_its_permissions(tmp_path, mode):
    path = tmp_path / "a.txt"
    path.write_bytes(b"old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    with atomic_write(path) as handle:
        assert os.fstat(handle.fileno()).st_mode & 0o777 == mode  # before it holds anything
    assert path.stat().st_mode & 0o777 == mode and path.stat().st_mtime > 0


def test_a_folder_that_denies_writing_is_asked_once(tmp_path, monkeypatch):
    """As on Windows, where `os.access` sees no access list, and `tempfile` would go on trying."""
    attempts = []

    def denied(path, *_):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", denied)
    with pytest.raises(PermissionError):
        require_writable(tmp_path)
    assert len(attempts) == 1
