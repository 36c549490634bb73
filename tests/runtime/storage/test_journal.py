import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_fem as rf
from reliability_fem.runtime.storage.journal import SOLVES, Journal, Record, keys

BATCHES = np.random.default_rng(0).standard_normal((4, 5, 3))


def g(rows):
    return rows[:, :1] ** 3


def opened(path, with_failures=True):
    return Journal(path, with_failures=with_failures)


def write(path, batches, values=g):
    """Append the batches, and return the file's size after each."""
    journal, sizes = opened(path), []
    for rows in batches:
        journal.append([Record(SOLVES, 0, keys(rows), values(rows), seconds=1.0)])
        sizes.append(path.stat().st_size)
    journal.close()
    return sizes


def recalled(path, rows, **options):
    journal = opened(path, **options)
    journal.close()
    found, values, _ = journal.recall(0, rows)
    return found, values


@given(st.floats(0, 1))
def test_a_journal_cut_anywhere_keeps_its_whole_batches_and_goes_on(tmp_path_factory, share):
    path = tmp_path_factory.mktemp("cut") / "journal"
    sizes = write(path, BATCHES)
    cut = int(share * sizes[-1])
    path.write_bytes(path.read_bytes()[:cut])
    n_whole = sum(size <= cut for size in sizes)
    assert [recalled(path, rows)[0].sum() for rows in BATCHES] == [5] * n_whole + [0] * (
        4 - n_whole
    )
    write(path, BATCHES[n_whole:])
    rows = BATCHES.reshape(-1, 3)
    assert np.array_equal(recalled(path, rows)[1], g(rows))


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7))
def test_a_flipped_bit_costs_its_batch_and_no_other(tmp_path_factory, share, bit):
    path = tmp_path_factory.mktemp("flip") / "journal"
    sizes = write(path, BATCHES)
    data = bytearray(path.read_bytes())
    data[sizes[0] + int(share * (sizes[1] - sizes[0]))] ^= 1 << bit
    path.write_bytes(data)
    assert [recalled(path, rows)[0].sum() for rows in BATCHES] == [5, 0, 5, 5]


@pytest.mark.parametrize("dim", [1, 2, 150])
def test_points_match_in_any_order_and_but_for_rounding(tmp_path, dim):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((2000, dim))
    write(tmp_path / "journal", [rows])
    order = rng.permutation(2000)
    rounded = rows[order] * (1 + 1e-14 * rng.standard_normal(rows.shape))
    assert np.array_equal(recalled(tmp_path / "journal", rounded)[1], g(rows)[order])
    stepped = rows[0] + 1e-8 * np.eye(dim)  # finer than any finite difference
    assert not recalled(tmp_path / "journal", stepped)[0].any()


def test_failed_solves_are_recalled_only_on_request_and_until_they_succeed(tmp_path):
    path, rows = tmp_path / "journal", BATCHES[0]
    write(path, [rows], values=lambda rows: g(rows) * np.nan)
    assert not recalled(path, rows, with_failures=False)[0].any()
    assert np.isnan(recalled(path, rows)[1]).sum() == 5
    write(path, [rows])
    assert np.array_equal(recalled(path, rows)[1], g(rows))


def test_a_second_writer_is_noticed_without_a_lock(tmp_path):
    first = opened(tmp_path / "journal")
    write(tmp_path / "journal", BATCHES)
    with pytest.raises(rf.InputError, match="Another run"):
        first.append([Record(SOLVES, 0, keys(BATCHES[0]), g(BATCHES[0]))])
    first.close()


def test_records_of_a_later_kind_are_kept_and_passed_over(tmp_path):
    journal = opened(path := tmp_path / "journal")
    journal.append([Record(7, 0, keys(BATCHES[0]), g(BATCHES[0]))])
    journal.close()
    stored = path.read_bytes()
    write(path, BATCHES[1:])
    assert [recalled(path, rows)[0].sum() for rows in BATCHES] == [0, 5, 5, 5]
    assert path.read_bytes().startswith(stored)


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "journal").write_text("Dear diary")
    with pytest.raises(rf.InputError, match="not a journal"):
        opened(tmp_path / "journal")
    assert (tmp_path / "journal").read_text() == "Dear diary"
