"""Saving changes a file's contents, and nothing else about it."""

import os
import stat

import pytest

import jaxmo as mo
from jaxmo.store import files
from tests.study.small import BOWLS, Shrink


def test_permissions_and_links_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    link.symlink_to(real)
    for mode in (0o600, 0o664):
        files.write_bytes(link, b"first")
        real.chmod(mode)
        files.write_bytes(link, b"second")
        assert link.is_symlink() and real.read_bytes() == b"second"
        assert stat.S_IMODE(real.stat().st_mode) == mode


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        files.write_bytes(pipe, b"data")
        assert reader.read() == b"data" and pipe.is_fifo()


@pytest.fixture
def held_open(monkeypatch):
    """Names of files that cannot be replaced, as on Windows."""
    names, replace = set(), os.replace

    def refusing(new, path):
        if path.name in names:
            raise PermissionError
        replace(new, path)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "_WAITS", (0,))
    return names


def test_a_file_that_is_open_elsewhere_ends_no_run_and_loses_nothing(tmp_path, held_open):
    held_open.add("run.npz")
    options = {"key": 0, "max_evals": 96, "callback": lambda _: False}
    with pytest.raises(PermissionError, match=r"may have it open.*run\.new\.npz"):
        mo.optimize(BOWLS, Shrink(), checkpoint=tmp_path / "run.npz", **options)
    assert mo.load_checkpoint(tmp_path / "run.new.npz").n_evals == 96
