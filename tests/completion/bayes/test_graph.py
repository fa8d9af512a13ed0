import numpy as np
import pytest

from dtucker.completion.bayes.graph import Chain, Graph, chain


@pytest.mark.parametrize("active", [[1, 1, 1, 1], [0, 1, 0, 0, 1, 1, 0, 1, 0], [0, 1, 0], [1] * 40 + [0, 0, 1]])
def test_a_chain_is_the_graph_of_its_steps(active):
    active, roughness = np.array(active, bool), np.array([0.001, 0.1])
    quick, general = Chain(active), Graph(chain(len(active)), active)
    assert np.allclose(quick.laplacian.toarray(), general.laplacian.toarray())
    assert np.allclose(quick._log_determinants, general._log_determinants)
    assert np.allclose(quick.strengths(roughness)[0], general.strengths(roughness)[0])
