"""Lazy matrices against the same operations on plain arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveyint.numerics import blocks
from surveyint.numerics.basis import find_basis
from surveyint.numerics.rows import Rows


def grow(rows, plain, step, random):
    count, width = plain.shape
    other = random.normal(size=(count, width))
    if step == "scale":
        return rows.scaled(other[:, 0]), plain * other[:, :1]
    if step == "mix":
        mix = random.normal(size=(width, 3))
        return rows @ mix, plain @ mix
    if step == "subtract":
        return rows - Rows.of(other), plain - other
    if step == "beside":
        return Rows.beside([rows, Rows.ones(count)]), np.column_stack([plain, np.ones(count)])
    groups = 3 if width > 20 else 9
    codes = random.integers(groups, size=count)
    spread = np.hstack([plain * (codes == group)[:, None] for group in range(groups)])
    return rows.by(codes, groups), spread


@given(
    st.lists(st.sampled_from(["scale", "mix", "subtract", "beside", "by"]), max_size=4),
    st.sampled_from([1, 50, 5000]),
)
def test_any_lazy_matrix_acts_as_the_plain_one(steps, count):
    random = np.random.default_rng(count)
    plain = random.normal(size=(count, 2))
    rows = Rows.of(plain)
    for step in steps:
        rows, plain = grow(rows, plain, step, random)
    weights, codes = random.normal(size=count), random.integers(7, size=count)
    vector, weighted = random.normal(size=plain.shape[1]), plain * weights[:, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK_CELLS", 1)
        pairs = [
            (rows.dense(), plain),
            (rows.dot(vector), plain @ vector),
            (rows.total(weights), weights @ plain),
            (rows.gram(weights), weighted.T @ plain),
            (Rows.of(plain[:, :2]).cross(rows, weights), weighted[:, :2].T @ plain),
            (rows.sums(codes, 7, weights), np.eye(7)[codes].T @ weighted),
            (rows[::3].dense(), plain[::3]),
        ]
    for ours, expected in pairs:
        np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_sums_do_not_depend_on_the_threads(monkeypatch):
    values = np.random.default_rng(0).normal(size=(200_000, 8))
    threaded = Rows.of(values).gram(values[:, 0])
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(Rows.of(values).gram(values[:, 0]), threaded)


def test_a_basis_drops_the_later_of_dependent_columns_but_keeps_a_year_and_its_square():
    year = np.random.default_rng(0).integers(2000, 2011, 300).astype(float)
    columns = np.column_stack([np.ones(300), year, year**2, 3 * year - 7, np.zeros(300)])
    basis = find_basis(Rows.of(columns), np.ones(300))
    assert sorted(basis.kept) == [0, 1, 2]
    np.testing.assert_allclose(basis.relations[3], [7, -3, 0, 1, 0], atol=1e-5)
    np.testing.assert_allclose(basis.rows.dense(), columns @ basis.transform, atol=1e-7)
    scale = np.sqrt(basis.gram.diagonal())
    assert np.linalg.cond(basis.gram / np.outer(scale, scale)) < 1e6
