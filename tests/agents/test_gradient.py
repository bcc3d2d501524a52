import copy
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from bdris_agents import evaluate, load_agent, pretrained, train
from bdris_agents.commands.evaluate import main as evaluate_command
from bdris_agents.commands.train import main as train_command
from bdris_agents.learners.gradient import GradientLearner, NetworkPolicy, setup_of
from bdris_agents.learners.panel_network import _assess
from helpers import BEAM, gaussian, sampled, sets, weights
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, InputWarning, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore:The best model|Setting reciprocal|a was trained")

SHORT = {"env": BEAM, "n_envs": 4, "validate_every": 40, "validation_episodes": 4}
SHORT |= {"episode_blocks": 3, "steps": 80}


def run(folder, **keys):
    return train("gradient", folder, show_progress=False, **SHORT | keys)


def observe(count=8, **keys):
    return gym.make_vec(BEAM, count, **keys).reset(seed=1)[0]


def untrained(policy, scenario):
    return NetworkPolicy({"policy": policy, "stages": 3, "seed": 0}, setup_of(scenario))


class Noisy(torch.nn.Sequential):
    """It draws random numbers and keeps statistics, and its actions overshoot."""

    def __init__(self, setup):
        super().__init__(
            torch.nn.BatchNorm1d(setup.observation_size),
            torch.nn.Dropout(0.05),
            torch.nn.Linear(setup.observation_size, setup.action_size),
        )


def holding(buffer, extra_state=None):
    class Holding(torch.nn.Linear):
        def __init__(self, setup):
            super().__init__(setup.observation_size, setup.action_size)
            self.register_buffer("held", None if buffer is None else buffer())

    if extra_state:
        Holding.get_extra_state = lambda self: extra_state
    return Holding


def test_the_first_target_is_the_gradient_of_the_literal_sum_rate():
    H = torch.tensor(3 * gaussian(np.random.default_rng(0), 5, 3, 4), requires_grad=True)
    W = H.mH @ torch.linalg.inv(H @ H.mH + 3 * torch.eye(3))
    heard = (H @ W).abs() ** 2 / (W.abs() ** 2).sum((1, 2), keepdim=True)
    wanted = heard.diagonal(dim1=1, dim2=2)
    rates = torch.log1p(wanted / (heard.sum(2) - wanted + 1)).sum(1)
    rates.sum().backward()
    targets, rate, _ = _assess(H.detach())
    assert rate.flatten().numpy() == pytest.approx(rates.detach().numpy(), rel=1e-5)
    wanted = H.grad / H.grad.norm(dim=(1, 2), keepdim=True) * 3**0.5
    assert targets[0].numpy() == pytest.approx(wanted.numpy(), abs=1e-5)


@pytest.mark.slow
@given(
    policy=st.sampled_from(["panel", "site", "search"]),
    panel=st.sampled_from([(1, 1), (4, 2), (9, 1), (16, 16)]),
    keys=st.fixed_dictionaries(
        {
            "num_users": st.integers(1, 5),
            "num_antennas": st.integers(1, 5),
            "reciprocal": st.booleans(),
            "noise_dbw": st.sampled_from([-300, -100, 300]),
            "feed_rician_k": st.sampled_from([0, 1e30]),
        }
    ),
)
def test_actions_and_gradients_are_finite_at_any_size_and_power(policy, panel, keys):
    envs = gym.make_vec(BEAM, 3, gradient=True, num_elements=panel[0], group_size=panel[1], **keys)
    observations = envs.reset(seed=0)[0]
    observations[0] = 0
    network = untrained(policy, envs.scenario).network.train()
    actions = network(torch.from_numpy(observations))
    actions.backward(torch.from_numpy(envs.step(actions.detach().numpy())[4]["gradient"]))
    assert all(each.grad.isfinite().all() for each in network.parameters())


def test_a_short_run_beats_its_untrained_network(tmp_path):
    keys = {"scenario": "multi_user_large", "group_size": 1, "stages": 3, "n_envs": 8}
    run(tmp_path, steps=480, validate_every=480, validation_episodes=16, **keys)
    progress = json.loads((tmp_path / "progress.json").read_text())
    before, after = (point["reward"] for point in progress["validations"])
    assert after > before + 0.2 * (progress["baselines"]["optimiser"] - before)
    assert not list(tmp_path.glob("*.zip")), "A zip of Stable-Baselines3's holds pickles."


@pytest.mark.parametrize(
    "keys",
    [
        {"policy": Noisy},
        pytest.param({"policy": "site", "stages": 2, "csi_error_db": 0}, marks=pytest.mark.slow),
        {"policy": "search", "stages": 2, "feed_rician_k": 100},
        {"stages": 2, "mix": [{}, {"num_users": 3, "num_elements": 9, "group_size": 3}]},
    ],
    ids=["own", "site", "search", "mix"],
)
def test_a_run_stopped_within_an_episode_ends_with_the_same_weights(keys, tmp_path, monkeypatch):
    state = torch.get_rng_state()
    run(tmp_path / "whole", **keys)
    assert torch.equal(state, torch.get_rng_state())

    def stop_after_a_checkpoint(self, until, between_updates, log):
        def hook():
            between_updates()
            if self.steps == 40:
                raise KeyboardInterrupt

        learn(self, until, hook, log)

    learn = GradientLearner.learn
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(GradientLearner, "learn", stop_after_a_checkpoint)
        run(tmp_path / "broken", **keys)
    assert weights(tmp_path / "broken") != weights(tmp_path / "whole")
    torch.rand(3)
    run(tmp_path / "broken", resume=True, **keys)
    assert weights(tmp_path / "broken") == weights(tmp_path / "whole")


def test_every_member_of_a_mix_trains_the_one_network(tmp_path):
    def trained(name, users):
        run(tmp_path / name, steps=8, stages=2, mix=[{}, {"num_users": users}])
        return weights(tmp_path / name)[0]["network/habit"]

    assert trained("a", 3) != trained("b", 4)


class Fading:
    """A world that fades by 40 dB after its first 30 blocks."""

    block = 0

    def links(self, rng, blocks):
        gain = np.where(self.block + np.arange(blocks) < 30, 1e-2, 1e-4)[:, None]
        self.block += blocks
        h, H1, h2 = (gaussian(rng, blocks, *shape) for shape in [(2,), (4, 2), (4,)])
        return {"h": 1e-9 * h, "H1": 1e-2 * H1, "h2": gain * h2}


def test_training_meets_the_late_blocks_of_a_users_world(tmp_path):
    levels = []

    class Watching(Noisy):
        def forward(self, observations):
            levels.extend(observations[:, -1].tolist() * self.training)
            return super().forward(observations)

    run(tmp_path, policy=Watching, world=Fading(), episode_blocks=40, steps=160, validate_every=160)
    assert np.mean(np.array(levels) < -6) == 10 / 40


@pytest.mark.xdist_group("forks")
def test_a_study_from_the_command_line_gets_a_report(tmp_path):
    keys = sets(**SHORT | {"stages": 2, "steps": 16, "seed": "[0, 1]"})
    assert train_command(["--algo", "gradient", *keys, "--out", str(tmp_path / "s")]) == 0
    assert weights(tmp_path / "s/gradient_seed=0") != weights(tmp_path / "s/gradient_seed=1")
    other_size = sets(num_users=3, num_elements=36)
    arguments = [str(tmp_path / "s"), *other_size, "--episodes", "4", "--out", str(tmp_path)]
    assert evaluate_command(arguments) == 0
    scores = json.loads((tmp_path / "results.json").read_text())["policies"]["gradient"]
    assert scores["seeds"] == 2 and scores["gap_closed"] > 0.7


@pytest.mark.slow
def test_a_users_module_learns_and_loads_only_when_given_again(tmp_path):
    keys = {"n_envs": 64, "steps": 19_200, "validate_every": 19_200, "episode_blocks": 10}
    agent = run(tmp_path, policy=Noisy, **keys)
    assert evaluate({"a": agent}, BEAM, episodes=8, episode_blocks=4).policies["a"].gap_closed > 0.3
    with pytest.raises(InputError, match="Give policy=… again"):
        load_agent(tmp_path)
    again = load_agent(tmp_path, policy=Noisy)
    assert (again.predict(observe())[0] == agent.predict(observe())[0]).all()
    with pytest.raises(InputError, match="Noisy do not fit a change of num_users from 2 to 3"):
        agent.for_scenario(load_scenario("multi_user", num_users=3))


def test_a_ready_made_module_sets_a_sparse_wiring_and_is_left_as_it_was(tmp_path):
    keys = {"wiring": "band", "num_elements": 4}
    env = gym.make(BEAM, **keys)
    module = torch.nn.Linear(*env.observation_space.shape, *env.action_space.shape)
    before = module.weight.clone()
    agent = run(tmp_path, policy=module, **keys)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
    assert torch.equal(module.weight, before)


@pytest.mark.parametrize(
    "buffer",
    [
        lambda: torch.nn.Transformer.generate_square_subsequent_mask(3),
        lambda: torch.full((2, 3), 0.1 + 0.3j, dtype=torch.complex128).T,
        lambda: torch.tensor(0.1j, dtype=torch.complex128),
        lambda: torch.tensor([1 + 2j]).conj(),
        lambda: torch.tensor([1 + 2j]).conj().imag,
        lambda: torch.tensor([0.3], dtype=torch.bfloat16),
        lambda: torch.eye(3).to_sparse(),
    ],
    ids=["mask", "complex128", "scalar", "conj", "negated", "bfloat16", "sparse"],
)
def test_a_module_with_any_buffer_trains_resumes_and_loads(buffer, tmp_path):
    run(tmp_path, policy=holding(buffer), steps=8)
    held = run(tmp_path, policy=holding(buffer), steps=16, resume=True).network.held
    assert (held.dtype, held.layout) == (buffer().dtype, buffer().layout)
    assert torch.equal(held.to_dense(), buffer().to_dense())


@pytest.mark.parametrize("whole", [False, True])
def test_a_frozen_layer_stays_so_but_a_whole_network_in_eval_trains(whole, tmp_path):
    module = Noisy(setup_of(load_scenario("multi_user")))
    (module if whole else module[0]).eval()
    run(tmp_path, policy=module, steps=8)
    batches = np.frombuffer(weights(tmp_path)[0]["network/0.num_batches_tracked"], int)
    assert batches == (2 if whole else 0)


def test_trying_a_batch_of_one_teaches_the_network_nothing(tmp_path):
    run(tmp_path, policy="site", stages=1, n_envs=1, steps=3)
    assert np.frombuffer(weights(tmp_path)[0]["network/batches_seen"], np.float32) == 3


@pytest.mark.slow
def test_the_site_network_learns_the_phase_errors(tmp_path):
    keys = {"phase_error_deg": 40, "stages": 1, "n_envs": 16, "learning_rate": 0.02}
    agent = run(tmp_path, policy="site", steps=1600, validate_every=1600, **keys)
    faulty, ideal = (
        evaluate({"a": agent}, BEAM, episodes=8, episode_blocks=2, phase_error_deg=error).policies
        for error in (40, 0)
    )
    assert faulty["a"].throughput > ideal["a"].throughput + 0.5
    assert faulty["a"].throughput > 0.97 * ideal["closed_form"].throughput


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"env": "BDRIS-Switch-v0"}, "has no gradient"),
        ({"wrappers": [gym.wrappers.NormalizeReward]}, "cannot pass through wrappers"),
        ({"wiring": "band"}, "takes susceptances"),
        ({"policy": "sight"}, "Did you mean 'site'"),
        ({"policy": torch.nn.Linear}, "out_features"),
        ({"policy": torch.nn.Tanh()}, r"to \(batch, 128\).* gave: \(2, 285\)"),
        ({"policy": torch.nn.AdaptiveAvgPool1d(128)}, "no parameters"),
        ({"policy": Noisy, "stages": 3}, "not yours"),
        ({"policy": Noisy, "n_envs": 1}, "n_envs=1.*BatchNorm needs two"),
        ({"policy": holding(None, extra_state="text")}, "_extra_state is a str"),
        ({"policy": "site", "mix": [{}, {"num_elements": 36}]}, "num_elements from 16 to 36"),
        ({"mix": [{}, {"wiring": "stem"}]}, "takes susceptances"),
        ({"gamma": 0.5}, "not a setting"),
    ],
)
def test_a_run_that_cannot_train_is_refused_before_anything_is_written(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "run", **keys)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "keys",
    sampled(
        3,
        [
            {},
            {"num_users": 3, "num_elements": 100, "group_size": 20, "reciprocal": True},
            {"num_users": 4, "num_elements": 49, "group_size": 1, "site_seed": 7},
        ],
    ),
)
def test_the_shipped_network_is_near_the_optimiser(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        found = evaluate({"a": pretrained(BEAM)}, BEAM, episodes=12, episode_blocks=1, **keys)
    assert found.policies["a"].gap_closed > 0.96


def test_the_shipped_network_is_a_policy_of_stable_baselines3(tmp_path):
    agent, observations = pretrained(BEAM).to("cpu"), observe()
    actions = agent.predict(observations)[0]
    agent.set_training_mode(True)
    assert agent.observation_space == gym.make(BEAM).observation_space
    assert agent.network.training and agent.device.type == "cpu"
    assert len(list(agent.parameters())) == len(agent.state_dict()) > 0
    assert (agent(agent.obs_to_tensor(observations)[0])[0].detach().numpy() == actions).all()
    agent.save(tmp_path / "policy.pt")
    for twin in (type(agent).load(tmp_path / "policy.pt"), copy.deepcopy(agent)):
        assert (twin.predict(observations)[0] == actions).all()


@pytest.fixture
def double_by_default():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def test_the_shipped_network_acts_alike_in_any_precision(request):
    envs, before = gym.make_vec(BEAM, 8), pretrained(BEAM)

    def earned(agent):
        actions = agent.predict(envs.reset(seed=1)[0])[0]
        assert actions.dtype == np.float32
        return envs.step(actions)[1].mean()

    single, panel = earned(before), untrained("panel", envs.scenario)
    of_panel = earned(panel)
    assert earned(pretrained(BEAM).double()) == pytest.approx(single, rel=1e-3)
    request.getfixturevalue("double_by_default")
    assert earned(before) == single and earned(panel) == of_panel
    assert earned(pretrained(BEAM)) == pytest.approx(single, rel=1e-3)


@pytest.mark.parametrize("keys", [{"policy": Noisy}, {"policy": "site", "stages": 1}])
def test_a_network_trains_in_double_precision(double_by_default, keys, tmp_path):
    assert next(run(tmp_path, steps=8, **keys).parameters()).dtype == torch.float64


def test_the_shipped_network_predicts_for_one_observation_or_a_batch():
    agent, observations = pretrained(BEAM), observe()
    one, state = agent.predict(observations[0].tolist(), deterministic=True)
    assert one in gym.make(BEAM).action_space and state is None
    assert one == pytest.approx(agent.predict(observations)[0][0], abs=0.02)
    with pytest.raises(InputError, match="for_scenario"):
        agent.predict(observe(num_users=3))
    assert pretrained(BEAM, num_users=3).predict(observe(num_users=3))[0].shape == (8, 128)


def test_actions_that_turn_nan_are_called_a_divergence(tmp_path):
    class Failing(Noisy):
        def forward(self, seen):
            return super().forward(seen) * (torch.nan if self.training else 1)

    with pytest.raises(InputError, match=r"diverged.*NaN"):
        run(tmp_path, policy=Failing)


CROWDS = [{"num_users": 16, "num_antennas": 2}, {"num_users": 7, "blockage_loss_db": 10}]


@pytest.mark.slow
def test_the_shipped_network_warns_where_it_cannot_silence_a_user():
    for keys in (
        {"group_size": 1, "min_amplitude": 0.5},
        {"num_users": 9, "num_antennas": 16},
        *CROWDS,
    ):
        with pytest.warns(InputWarning, match="under 85%"):
            pretrained(BEAM, **keys)
        with warnings.catch_warnings(action="error", category=InputWarning):
            pretrained(BEAM, precoder="wmmse", **keys)
    with pytest.warns(InputWarning, match="feed of one ray"):
        pretrained(BEAM, precoder="wmmse", num_users=6, feed_rician_k=1e4)
    keys = {"episodes": 1, "episode_blocks": 1, "group_size": 1, "phase_bits": 2}
    with pytest.warns(InputWarning, match="mine: With phase_bits"):
        assert evaluate({"mine": pretrained(BEAM)}, BEAM, **keys).conditions["warnings"]


@pytest.mark.parametrize(
    ("keys", "rates"),
    [
        ({"num_users": 3}, [19.6591, 17.0207, 17.9655, 17.7197]),
        ({"feed_rician_k": 100}, [10.8552, 9.8879, 9.9967, 9.2782]),
        ({"scenario": "hybrid", "reciprocal": True}, [32.1178, 27.1453, 26.2733, 28.3879]),
        pytest.param({"scenario": "wmmse"}, [8.4664, 4.9673, 4.9185, 5.18], marks=pytest.mark.slow),
    ],
)
def test_stored_search_networks_keep_their_arithmetic(keys, rates):
    """It lies partly in the optimiser's starts, which may not change under it."""
    envs = gym.make_vec(BEAM, 4, **keys)
    actions = pretrained(BEAM, **keys).predict(envs.reset(seed=0)[0])[0]
    assert envs.step(actions)[1] == pytest.approx(rates, rel=2e-4)


def test_a_policy_built_on_the_shipped_network_is_played_and_not_the_network():
    def idle(seen, **_):
        return np.zeros((len(seen), 128)), None

    class Wrapper:
        predict, network = staticmethod(idle), pretrained(BEAM, num_users=3)

        def __getattr__(self, name):
            return getattr(self.network, name)

    class Subclass(NetworkPolicy):
        predict = staticmethod(idle)

    patched, subclassed = pretrained(BEAM, num_users=3), pretrained(BEAM, num_users=3)
    patched.predict, subclassed.__class__ = idle, Subclass
    mine = {"wrapper": Wrapper(), "patched": patched, "subclass": subclassed}
    mine["zero"] = lambda seen: np.zeros(128)
    scores = evaluate(mine, BEAM, episodes=1, episode_blocks=5, num_users=3).policies
    assert len({scores[name].reward for name in mine}) == 1
