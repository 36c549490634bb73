import pytest

from reliability_fem.atomic import write_atomically, write_together


def test_a_link_and_the_permissions_stay(tmp_path):
    target, link = tmp_path / ("long" * 62), tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o600


def test_files_are_replaced_together_and_the_one_that_fails_is_named(tmp_path):
    good, full = tmp_path / "good", tmp_path / "full"
    good.write_bytes(b"old")
    full.symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space") as raised:
        write_together({good: b"new", full: b"new"})
    assert raised.value.filename == str(full)
    assert good.read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 2
