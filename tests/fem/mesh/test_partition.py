import numpy as np
import pytest

from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.mesh.partition import bisect_cells, destinations


@pytest.mark.parametrize("n_ranks", [1, 2, 3, 7, 40])
def test_ranks_get_equal_shares_and_the_neighbours_of_their_cells(n_ranks):
    level = mesh_hierarchy("rectangle", divisions=[5, 3]).levels[0]
    owners = bisect_cells(level.centroids, n_ranks)
    assert np.ptp(np.bincount(owners, minlength=n_ranks)) <= 1
    cells = np.arange(level.n_cells)
    ranks, offsets = destinations(owners, level.facet_cells[level.cell_facets], cells)
    for cell, receivers in enumerate(np.split(ranks, offsets[1:-1])):
        beside = np.isin(level.cells, level.cells[cell]).sum(axis=1) >= 2
        assert receivers[0] == owners[cell]
        assert sorted(receivers) == np.unique(owners[beside]).tolist()
