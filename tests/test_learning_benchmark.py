import pytest
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.loading import SHIPPED

from benchmarks.learning import HELD_OUT, shares

LARGE = {"num_users": 4, "num_elements": 36}


def test_the_shipped_network_never_trained_on_a_held_out_setting():
    settings = RunFolder(SHIPPED / "beam").settings()
    keys = ("noise_dbw", "num_users", "num_antennas", "num_elements", "group_size")
    met = [[(settings.scenario | member)[key] for key in keys] for member in settings.mix]
    assert len(HELD_OUT) == 30
    assert not [each for each in HELD_OUT if [each[key] for key in keys] in met]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"feed_rician_k": 100},
        {"num_users": 4, "num_antennas": 2, "noise_dbw": -130, "group_size": 16},
        {"group_size": 1, "min_amplitude": 0.2},
        {"phase_error_deg": 60, "reciprocal": True},
        pytest.param(LARGE | {"feed_rician_k": 1000}, marks=pytest.mark.slow),
        pytest.param({"csi_error_db": 5}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:With phase_bits")
def test_the_shipped_network_holds_up_where_one_local_search_is_stuck_or_blind(keys):
    assert shares(keys)[0] > 0.96
