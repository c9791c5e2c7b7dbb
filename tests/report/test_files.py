import os
import stat

import pytest

from smc.errors import OptionError
from smc.report.files import OutputFile, output_files


def test_checking_a_path_changes_nothing(tmp_path):
    OutputFile(tmp_path / "new.csv")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_content(tmp_path):
    path = tmp_path / "report.xml"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), OutputFile(path).replacing() as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_and_the_permissions_survive(tmp_path):
    path, link = tmp_path / "real", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    OutputFile(link).write("δ")
    assert link.is_symlink() and path.read_bytes() == "δ".encode()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/a.csv", "folder does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("model/a.csv", "not a directory"),
        ("a" * 300, "too long"),
        ("a\0b", "null"),
        ("model", "input"),
        ("soft", "input"),
        ("hard", "input"),
    ],
)
def test_refusals(tmp_path, name, cause):
    model = tmp_path / "model"
    model.touch()
    (tmp_path / "soft").symlink_to(model)
    (tmp_path / "hard").hardlink_to(model)
    with pytest.raises(OptionError, match=cause):
        OutputFile(f"{tmp_path}/{name}", inputs=[None, model])


def test_two_outputs_cannot_share_a_file(tmp_path):
    with pytest.raises(OptionError, match="two outputs"):
        output_files(tmp_path / "a", None, f"{tmp_path}/./a")


def test_a_pipe_is_written_to_and_kept_open(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        file = OutputFile(path)
        file.write("header")
        assert reader.read(100) == b"header"
        assert reader.read(100) is None  # An end of file would be b"".
    assert path.is_fifo()
