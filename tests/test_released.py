"""What release 0.1.0 gave for a seed, and what it stored."""

import numpy as np
import pytest
import released
from helpers import FIXTURES


@pytest.mark.parametrize("case", released.CASES)
def test_seeded_episodes_keep_their_values(case):
    stored = np.load(FIXTURES / "episodes_v1.npz")
    for key, values in released.record(case).items():
        np.testing.assert_allclose(values, stored[f"{case}/{key}"], atol=1e-3, err_msg=key)
