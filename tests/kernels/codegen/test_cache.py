"""A cache that is damaged, full or read-only costs time and nothing else."""

import errno
import getpass
import os
import tempfile
from pathlib import Path

import pytest

from thiele_kernels.codegen import cache

CODE = bytes(range(200))


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    """The cache's folders, in their order."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "install")
    monkeypatch.setattr(cache, "_version", lambda: "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = "chosen/thiele", "install/__pycache__/compiled", "home/thiele", f"thiele-{getpass.getuser()}"
    return [tmp_path / name for name in names]


def make_read_only(monkeypatch, folders):
    """Permissions do not stop root."""
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path not in folders and access(path, mode))


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_code_is_kept_by_its_key_and_the_version(monkeypatch):
    cache.write("a", CODE)
    assert (cache.read("a"), cache.read("b")) == (CODE, None)
    monkeypatch.setattr(cache, "_version", lambda: "2")
    assert cache.read("a") is None


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:20], lambda old: old[:-1], lambda old: old[:99] + b"?" + old[100:]],
    ids=["empty", "short", "truncated", "changed"],
)
def test_a_damaged_file_is_passed_over_and_replaced(tmp_path, damage):
    cache.write("a", CODE)
    (file,) = files(tmp_path)
    file.write_bytes(damage(file.read_bytes()))
    assert cache.read("a") is None
    cache.write("a", CODE)
    assert cache.read("a") == CODE


def test_no_file_passes_for_another(tmp_path):
    cache.write("a", CODE)
    cache.write("b", CODE[::-1])
    one, other = files(tmp_path)
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert (cache.read("a"), cache.read("b")) == (None, None)


def test_a_folder_in_a_files_place(tmp_path):
    cache.write("a", CODE)
    (file,) = files(tmp_path)
    file.unlink()
    file.mkdir()
    cache.write("a", CODE)
    assert (cache.read("a"), files(tmp_path)) == (None, [])


def test_a_full_disk_is_left_as_it_was(tmp_path, monkeypatch):
    cache.write("a", CODE)
    before, write_bytes = files(tmp_path), Path.write_bytes

    def fill_up(path, content):
        write_bytes(path, content[:50])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    cache.write("a", CODE)
    cache.write("b", CODE)
    assert (files(tmp_path), cache.read("a"), cache.read("b")) == (before, CODE, None)


def test_the_code_used_longest_ago_goes_first(tmp_path, places, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3 * len(CODE) + 150)
    places[0].mkdir(parents=True)
    (theirs := places[0] / "notes.txt").write_bytes(CODE * 10)
    for key in "abc":
        cache.write(key, CODE)
        for file in files(tmp_path):
            os.utime(file, (0, file.stat().st_mtime - 10))
    cache.read("a")
    cache.write("d", CODE)
    assert [key for key in "abcd" if cache.read(key)] == ["a", "c", "d"]
    assert theirs.exists()


def test_what_cannot_be_deleted_does_not_stop_the_pruning(tmp_path, places, monkeypatch):
    cache.write("a", CODE)
    os.utime(*files(tmp_path), (0, 1))
    (places[0] / "folder.code").mkdir()
    os.utime(places[0] / "folder.code", (0, 2))
    monkeypatch.setattr(cache, "MOST_BYTES", len(CODE) + 33)
    cache.write("b", CODE)
    assert [key for key in "ab" if cache.read(key)] == ["b"]


@pytest.mark.parametrize("read_only", range(5))
def test_code_goes_to_the_first_folder_that_can_be_written(tmp_path, places, monkeypatch, read_only):
    make_read_only(monkeypatch, places[:read_only])
    cache.write("a", CODE)
    assert [file.parent for file in files(tmp_path)] == places[read_only : read_only + 1]
    assert cache.is_writable() == (cache.read("a") == CODE) == (read_only < len(places))


def test_the_code_of_a_read_only_install_is_read(places, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    cache.write("a", CODE)
    make_read_only(monkeypatch, places[1:2])
    cache.write("b", CODE[::-1])
    assert (cache.read("a"), cache.read("b")) == (CODE, CODE[::-1])
    assert [len(files(folder)) for folder in places[1:3]] == [1, 1]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="each user has a temporary folder of their own")
def test_someone_elses_temporary_folder_is_not_trusted(places, monkeypatch):
    make_read_only(monkeypatch, places[:3])
    cache.write("a", CODE)
    monkeypatch.setattr(os, "getuid", lambda: places[3].stat().st_uid + 1)
    assert (cache.read("a"), cache.is_writable()) == (None, False)
