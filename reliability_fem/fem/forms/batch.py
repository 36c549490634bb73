"""The batch path for forms: assembled once, and checked against a plain solve before it is used."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import SolveError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.batch_functionals import AffineInInputs, LaneReader, lane_reader
from reliability_fem.fem.forms.functionals import Reader
from reliability_fem.fem.forms.linearity import terms
from reliability_fem.fem.forms.per_sample import LinearSolve, PlainSolver
from reliability_fem.fem.interface import LevelSolver, check_memory
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.solvers import BatchSolver, TooLargeError, element_matrices, prolongations
from reliability_fem.result.records import Snapshot

_TOLERANCE = 1e-7
# For each entry of a cell's matrix. Elasticity was measured at 100 in 3D and 210 in 2D.
_LEAST_BYTES = 100


class _UnsuitedError(Exception):
    """The forms cannot take the batch path; the message completes "plain, because ..."."""


def fastest_solver(plain: PlainSolver, linear: LinearSolve) -> LevelSolver:
    """Return the batch solver of the forms if they suit it, or else `plain`, with the reason."""
    try:
        return FormBatchSolver(plain, linear)
    except _UnsuitedError as reason:
        plain.path = f"plain, because {reason}"
    except TooLargeError:
        plain.path = "plain, because a batch of factors would not fit in memory"
    return plain


class FormBatchSolver:
    """A level's solver for forms that are symmetric, positive definite and linear in the field.

    Loads and quantities that are not linear are left to DOLFINx, sample by sample, and so is a
    sample whose matrix the batch solver cannot factorise.
    """

    path = "tuned"

    def __init__(self, plain: PlainSolver, linear: LinearSolve) -> None:
        self._plain, self._linear, self._sample = plain, linear, plain.sample
        spec, forms = plain.sample.spec, linear.forms
        letters = self._sample.letters(linear.solution)
        _check_linear(terms(forms.a, letters))
        if "k" in terms(ufl.Form(forms.a.integrals_by_type("interior_facet")), letters):
            raise _UnsuitedError("the field enters an integral over interior facets")
        check_memory(spec, _LEAST_BYTES * forms.space.element.space_dimension**2)
        trial = spec.trials(spec.level)[0]
        expected = self._solve_plainly(trial)

        matrices = element_matrices(forms.a, self._sample.field)
        _check_symmetric(matrices)
        # The batch solver judges a matrix by a coefficient of one. Beside a constant part, that
        # must be a coefficient of ordinary size.
        self._unit = 1.0 if matrices.constant is None else float(np.abs(trial[0]).mean()) or 1.0
        matrices = replace(matrices, values=self._unit * matrices.values)
        coarser = prolongations(forms.space, spec.meshes.levels[: spec.level + 1])
        self._solver = BatchSolver(matrices, fixed=linear.fixed, prolongations=coarser)
        self._fixed_values = AffineInInputs(self._sample, trial[1], self._read_fixed_values)
        self._load_form = dolfinx.fem.form(forms.L)
        self._load = None
        if terms(forms.L, letters) <= {"", "s"}:
            self._load = AffineInInputs(self._sample, trial[1], self._assemble_load)

        lanes = [to_lanes(vector[None]) for vector in trial]
        solutions = self._solve_system(lanes[0], lanes[1], 1)
        _check_agrees(solutions[0, :, 0], expected)
        self._readers = [plain.reader(quantity, linear.definitions) for quantity in spec.quantities]
        self._lane_readers = [
            self._checked_lane_reader(reader, trial, solutions, lanes) for reader in self._readers
        ]

    def solve(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the task's quantities, with NaN for a failed solve."""
        solutions = self._solve_system(coefficients, scalars, n_samples)
        values = np.zeros((len(solutions), len(self._readers), LANES))
        left = [column for column, read in enumerate(self._lane_readers) if read is None]
        for column, read in enumerate(self._lane_readers):
            if read is not None:
                values[:, column] = read(solutions, coefficients, scalars)

        doubtful = ~np.isfinite(solutions[:, 0])
        if self._plain.positive and not coefficients.min() > 0:
            doubtful |= ~(coefficients.min(axis=1) > 0)
        for block, lane in self._each_set(coefficients, scalars, n_samples if left else 0):
            if not doubtful[block, lane]:
                self._linear.solution.x.array[:] = solutions[block, :, lane]
                values[block, left, lane] = [self._readers[column]() for column in left]
        for index in np.flatnonzero(doubtful.ravel()[:n_samples]):
            at = (index // LANES, slice(None), index % LANES)
            values[at] = self._plain.solve_one(coefficients[at], scalars[at])
        return values

    def snapshot(self, coefficient: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample on the plain path, and return its field and solution."""
        snapshot = self._plain.snapshot(coefficient, scalars)
        self._linear.release()
        return snapshot

    def _solve_system(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        if self._load is not None:
            load = self._load(scalars)
        else:
            load = np.zeros((len(coefficients), len(self._linear.solution.x.array), LANES))
            for block, lane in self._each_set(coefficients, scalars, n_samples):
                load[block, :, lane] = self._assemble_load()
        fixed_values = None if self._fixed_values.is_zero else self._fixed_values(scalars)
        scaled = coefficients if self._unit == 1 else coefficients / self._unit
        return self._solver.solve(scaled, load, fixed_values)

    def _each_set(
        self, coefficients: Floats, scalars: Floats, n_samples: int
    ) -> Iterator[tuple[int, int]]:
        """Hand DOLFINx each sample in turn, and yield its block and lane."""
        for index in range(n_samples):
            block, lane = divmod(index, LANES)
            self._sample.set(coefficients[block, :, lane], scalars[block, :, lane])
            yield block, lane

    def _assemble_load(self) -> Floats:
        load = np.zeros_like(self._linear.solution.x.array)
        dolfinx.fem.assemble_vector(load, self._load_form)
        return load

    def _read_fixed_values(self) -> Floats:
        values = np.zeros_like(self._linear.solution.x.array)
        for bc in self._linear.forms.bcs:
            bc.set(values)
        return values[self._linear.fixed]

    def _solve_plainly(self, trial: tuple[Floats, Floats]) -> Floats:
        self._sample.set(*trial)
        try:
            solved = self._linear() is self._linear.definitions
        except SolveError:
            raise _UnsuitedError("the matrix is singular") from None
        self._linear.release()
        if not solved:
            raise _UnsuitedError("the plain solve that checks the batch path failed")
        return self._linear.solution.x.array.copy()

    def _checked_lane_reader(
        self, reader: Reader, trial: tuple[Floats, Floats], solutions: Floats, lanes: list[Floats]
    ) -> LaneReader | None:
        read = lane_reader(self._sample, reader, self._linear.solution, trial)
        if read is None:
            return None
        self._sample.set(*trial)
        self._linear.solution.x.array[:] = solutions[0, :, 0]
        expected = reader()
        agrees = abs(read(solutions, *lanes)[0, 0] - expected) <= _TOLERANCE * abs(expected)
        return read if agrees else None


def _check_linear(found: set[str]) -> None:
    if any("s" in term for term in found):
        raise _UnsuitedError("the bilinear form depends on a scalar input")
    if not found <= {"", "k"}:
        raise _UnsuitedError("the bilinear form is not linear in the field")


def _check_symmetric(matrices: Any) -> None:
    pairs = [(matrices.values, matrices.values.transpose(0, 2, 1))]
    if matrices.constant is not None:
        pairs.append((matrices.constant, matrices.constant.T))
    if any(abs(matrix - mirror).max() > 1e-10 * abs(matrix).max() for matrix, mirror in pairs):
        raise _UnsuitedError("the bilinear form is not symmetric")


def _check_agrees(found: Floats, expected: Floats) -> None:
    if not np.isfinite(found).all():
        raise _UnsuitedError("the matrix is not positive definite")
    gap = np.abs(found - expected).max()
    if gap > _TOLERANCE * np.abs(expected).max():
        share = gap / np.abs(expected).max()
        raise _UnsuitedError(f"a trial batch solve differed from the plain one by {share:.0e}")
