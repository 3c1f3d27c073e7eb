"""The networks' layers, against numpy's products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.layers import dense_rows


@pytest.mark.parametrize("least", [0.0, -np.inf])
@pytest.mark.parametrize("units", [1, 2, 3, 4, 5, 28])
def test_a_layer_of_any_width_fills_its_own_rows_alone(units, least):
    rng = np.random.default_rng(units)
    inputs, weights = (
        rng.standard_normal(shape, np.float32) for shape in ((9, CELLS), (10, units))
    )
    outputs = np.full((units + 3, CELLS), 7, np.float32)
    dense_rows(inputs, weights, outputs, least)
    expected = np.maximum(weights[:-1].T @ inputs + weights[-1][:, None], least)
    assert_allclose(outputs[:units], expected, atol=1e-5)
    assert (outputs[units:] == 7).all()
