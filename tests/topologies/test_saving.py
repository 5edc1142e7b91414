import errno
import os

import pytest

from gmanet.allocation import InputError
from gmanet.topologies.saving import check_writable, save_text


def test_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o640)
    link.symlink_to(real)
    save_text(link, "é\r\n")
    assert link.is_symlink()
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == ("é\r\n".encode(), 0o640)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "f").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"cannot write .*f: No space left"):
        save_text(tmp_path / "f", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]


@pytest.mark.parametrize(("name", "cause"), [("gone/f", "No such file"), ("", "Is a directory")])
def test_check_writable_agrees_with_saving(tmp_path, name, cause):
    check_writable(tmp_path / "f")
    for attempt in (check_writable, lambda path: save_text(path, "")):
        with pytest.raises(InputError, match=cause):
            attempt(tmp_path / name)
    assert not list(tmp_path.iterdir())
