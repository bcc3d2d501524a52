"""The learner `gradient` in BDRIS-Probe-v0, its built-in network, and a user's own."""

import json
import signal

import gymnasium as gym
import numpy as np
import pytest
import torch
from bdris_agents import evaluate, load_agent, pretrained, train
from bdris_agents.envs import make_task
from bdris_agents.envs.probe.defaults import is_raw
from bdris_agents.learners.recurrent import RecurrentLearner, Stream
from bdris_agents.learners.recurrent_policy import RecurrentPolicy
from bdris_agents.learners.setup import ProbeSetup
from bdris_agents.runs import trainer
from helpers import PROBE, gaussian, sampled, weights

from bdris_gym import InputError, observed_probes

pytestmark = pytest.mark.filterwarnings("ignore:The best model")

SHORT = {"env": PROBE, "n_envs": 2, "window": 3, "episode_blocks": 5, "steps": 30}
SHORT |= {"validate_every": 1000, "validation_episodes": 2}


@pytest.fixture(autouse=True)
def no_baselines(monkeypatch):
    """They are slow to tune, and only draw lines beside the learning curve."""
    monkeypatch.setattr(trainer._Trainer, "_baselines", lambda self: {})


def run(folder, **keys):
    return train("gradient", folder, show_progress=False, **SHORT | keys)


def task_of(**keys):
    return make_task("BDRIS-Probe-v0", None, keys, "combined", None)


def untrained(task, policy="belief"):
    return RecurrentPolicy({"policy": policy, "units": 8, "seed": 0}, ProbeSetup.of(task.scenario))


class Mine(torch.nn.Module):
    """All its probes are ON, and share their repeats."""

    state_size = 5

    def __init__(self, setup):
        super().__init__()
        self.layout = setup.action_layout
        self.cell = torch.nn.GRUCell(setup.observation_size, self.state_size)
        self.head = torch.nn.Linear(self.state_size, setup.action_size)
        self.repeats = torch.nn.Parameter(torch.tensor(0.0))

    def forward(self, observation, state):
        state = self.cell(observation, state)
        action = 0.3 * torch.tanh(self.head(state))
        action[:, self.layout["probe_on"]] = 1
        action[:, self.layout["probe_repeats"]] = self.repeats
        return action, state


class Noisy(Mine):
    def forward(self, observation, state):
        return super().forward(torch.dropout(observation, 0.1, self.training), state)


def window_of(stream, blocks=4, draws_on=False):
    stream.block = 0
    stream.enter(5)
    return stream.play(blocks, draws_on)


def total(window):
    return sum(block.reward.sum() for block in window)


def test_the_gradient_over_a_window_matches_finite_differences():
    task = task_of(episode_blocks=8)
    stream = Stream(task, 3, untrained(task, Mine))
    network = stream.policy.network
    scale = lambda repeats: np.log1p(15 * repeats) / np.log(31) - 1  # noqa: E731
    network.repeats.data.fill_(scale(20))
    stream.backpropagate(window_of(stream), False, clip=np.inf)

    # The cell's weights act through the state, and through the pilots of the probes they shape.
    moves = [(each, 3e-3 * each.grad / each.grad.norm()) for each in network.cell.parameters()]
    moves += [(network.head.bias, 3e-3 * torch.cos(torch.arange(179.0)))]
    moves += [(network.repeats, torch.tensor((scale(21) - scale(19)) / 2))]  # they are rounded
    for weight, move in moves:
        kept, ends = weight.data.clone(), []
        for sign in (1, -1):
            weight.data = kept + sign * move.float()
            ends.append(total(window_of(stream)))
        weight.data = kept
        slope = -float((weight.grad * move).sum())
        assert slope == pytest.approx((ends[0] - ends[1]) / 2, rel=0.01)


def test_the_gradient_of_on_is_that_of_the_mean_reward_under_costs():
    class Coin(torch.nn.Module):
        state_size = 0

        def __init__(self, setup):
            super().__init__()
            self.on, self.size = torch.nn.Parameter(torch.tensor([0.4])), setup.action_size

        def forward(self, observation, state):
            return torch.nn.functional.pad(self.on, (0, self.size - 1)).expand(
                len(state), -1
            ), state

    task = task_of(on_cost=0.3, switch_cost=2, noise_dbw=100, num_elements=4)  # nothing is heard
    stream = Stream(task, 400, untrained(task, Coin))
    torch.manual_seed(0)
    stream.backpropagate(window_of(stream, draws_on=True), True, clip=np.inf)
    # From OFF, four blocks cost 4·0.3·p + 2·(p + 3·2p(1 − p)), where p = (1 + on)/2 = 0.7.
    slope = (4 * 0.3 + 2 * (1 + 6 * (1 - 2 * 0.7))) / 2
    assert float(stream.policy.network.on.grad) / 400 == pytest.approx(slope, abs=0.3)


class Still:
    """A world that tells no position, and whose episodes are played whole."""

    def links(self, rng, blocks):
        h, h2 = 1e-4 * gaussian(rng, blocks, 2), 2e-2 * gaussian(rng, blocks, 4)
        return {"h": h, "H1": np.full((4, 2), 3e-3 + 0j), "h2": h2}


@pytest.mark.parametrize(
    "keys",
    sampled(
        5,
        [
            {"policy": Noisy, "switch_cost": 0.1},
            {},
            {"world": Still()},
            {"scenario": "ray_traced"},
            {"mix": [{"noise_dbw": -60}, {"num_elements": 16, "num_probes": 4}]},
        ],
    ),
)
def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(keys, tmp_path, monkeypatch):
    run(tmp_path / "whole", **keys)
    learn = RecurrentLearner.learn

    def stopped(self, until, between_updates, log):
        def between():
            if self.updates == 3:  # inside an episode
                signal.raise_signal(signal.SIGINT)
            between_updates()

        learn(self, until, between, log)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RecurrentLearner, "learn", stopped)
        run(tmp_path / "broken", **keys)
    assert weights(tmp_path / "broken")[0] != weights(tmp_path / "whole")[0]
    run(tmp_path / "broken", resume=True, **keys)
    assert weights(tmp_path / "broken") == weights(tmp_path / "whole")


def test_a_users_module_trains_loads_and_keeps_its_state(tmp_path):
    trained = run(tmp_path, policy=Mine)
    with pytest.raises(InputError, match="Give policy=… again"):
        load_agent(tmp_path)
    agent, envs = load_agent(tmp_path, policy=Mine), gym.make_vec(PROBE, 2)
    seen, state, literal = envs.reset(seed=1)[0], None, torch.zeros(2, 5)
    for block in range(3):
        starts = np.array([block == 2, False])
        action, state = agent.predict(seen, state, starts)
        wanted, literal = trained.network(
            torch.tensor(seen), literal * torch.tensor(~starts)[:, None]
        )
        assert action == pytest.approx(wanted.detach().numpy())
        seen = envs.step(action)[0]
    with pytest.raises(InputError, match=r"8 probes.*do not fit.*4 probes"):
        agent.for_scenario(task_of(num_probes=4).scenario)


def changed(**parts):
    return type("Changed", (Mine,), parts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy": changed(forward=lambda _, seen, state: (seen, state))}, r"gave \(\(2, 176\)"),
        ({"policy": changed(forward=lambda _, seen, state: state)}, r"gave \(2, 5\)"),
        ({"policy": changed(forward=lambda _, seen: seen)}, "failed with a batch of 2"),
        ({"policy": torch.nn.Linear(176, 179)}, "has the state_size None"),
        ({"policy": lambda setup: 3}, "of the type int"),
        ({"policy": Mine, "units": 3}, "units shapes the built-in network"),
        ({"policy": "panel"}, "belief"),
        ({"stages": 3}, "not a setting of GRADIENT in BDRIS-Probe-v0"),
        ({"episode_blocks": 1}, "first block has no pilots"),
        ({"wrappers": [gym.wrappers.ClipAction]}, "cannot pass through wrappers"),
    ],
)
def test_what_cannot_train_is_refused_and_writes_nothing(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "run", **keys)
    assert not (tmp_path / "run").exists()


def test_dqn_is_refused(tmp_path):
    with pytest.raises(InputError, match="DQN needs discrete actions"):
        train("dqn", tmp_path, env=PROBE, episode_blocks=2)


@pytest.mark.parametrize(
    "keys",
    sampled(
        3,
        [
            {"num_probes": 1, "num_antennas": 1, "num_elements": 1, "noise_dbw": 300},
            {"num_probes": 3, "num_elements": 12, "panel_columns": 4, "switch_cost": 1},
            {"num_probes": 64, "noise_dbw": -300, "coherence_symbols": 20},
            {"noise_dbw": -150, "phase_bits": 1},
        ],
    ),
)
@pytest.mark.filterwarnings("ignore:Setting group_size")
def test_the_built_in_network_is_finite_at_any_size_and_power(keys):
    task = task_of(group_size=1, **keys)
    stream = Stream(task, 2, untrained(task))
    stream.backpropagate(window_of(stream, draws_on=True), True)
    assert all(each.grad.isfinite().all() for each in stream.policy.parameters())
    assert (observed_probes(stream.envs, stream.seen).repeats >= 1).all()


def test_normalised_observations_are_told_from_raw_ones():
    task = task_of()
    seen = task.make(2, "train").reset(seed=0)[0]
    assert is_raw(task.scenario, seen)
    assert not is_raw(task.scenario, seen - seen.mean(axis=0))


@pytest.mark.slow
def test_a_tiny_run_learns(tmp_path):
    keys = {"n_envs": 16, "window": 8, "episode_blocks": 32, "validation_episodes": 64}
    run(tmp_path, steps=8000, validate_every=8000, **keys)
    before, after = json.loads((tmp_path / "progress.json").read_text())["validations"]
    assert after["reward"] > 1.03 * before["reward"]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"noise_dbw": -60}, {}, {"num_elements": 64, "num_antennas": 4}])
@pytest.mark.filterwarnings("ignore:.*was trained")
def test_the_shipped_network_comes_near_perfect_csi(keys):
    agent = pretrained(PROBE, **keys)
    scores = evaluate({"agent": agent}, episodes=30, baselines=["perfect_csi"]).policies
    assert scores["agent"].throughput > 0.86 * scores["perfect_csi"].throughput
