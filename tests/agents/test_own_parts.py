"""Training and evaluation with a user's algorithm, wrappers, world and codebook."""

import json
import random
import shutil
from collections import deque
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import torch
from bdris_agents import evaluate, load_agent, train
from bdris_agents.commands.evaluate import main as evaluate_command
from bdris_agents.commands.train import main
from bdris_agents.learners.sb3_envs import TrainingEnvs
from bdris_agents.runs.formats import load_tensors, save_tensors
from gymnasium.wrappers import ClipAction, NormalizeObservation, NormalizeReward
from helpers import BEAM, SWITCH, TINY, TRACK, gaussian, rollout, sampled, sets, weights
from stable_baselines3 import A2C, DDPG, PPO
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor

from bdris_gym import InputError, InputWarning

SMALL = {"n_envs": 4, "net_arch": [8], "validate_every": 128, "validation_episodes": 8}
SHORT = SMALL | {"episode_blocks": 20, "steps": 512, "show_progress": False}
ON = SHORT | {"batch_size": 32, "n_steps": 16}
OFF = SHORT | {"batch_size": 32, "learning_starts": 32, "steps": 256}


class Mine(PPO):
    def __init__(self, *args, flavour=1, **kwargs):
        super().__init__(*args, **kwargs)


class PayForOn(gym.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, float(info["ris_on"]), terminated, truncated, {}


class Prioritised(ReplayBuffer):
    """It keeps a state in each of the usual ways, and each decides what is sampled."""

    def __init__(self, *args, alpha, **kwargs):
        super().__init__(*args, **kwargs)
        self.alpha, self.largest, self.rng = alpha, np.float32(1), np.random.default_rng(0)
        self.priorities = np.zeros(self.buffer_size)
        self.tree = SimpleNamespace(sums=[1.0, 1.0], visits=torch.zeros(1), owner=self)

    def add(self, *step):
        self.priorities[self.pos] = self.largest
        self.largest += np.float32(0.1)
        super().add(*step)

    def sample(self, batch_size, env=None):
        self.alpha *= 0.99
        self.tree.visits += 1
        self.tree.sums[0] += 1
        chance = self.priorities[: self.size()] ** self.alpha + 1e-9
        rows = self.rng.choice(len(chance), batch_size, p=chance / chance.sum())
        shift = int(self.tree.sums[0] + self.tree.visits.item())
        return self._get_samples((rows + shift) % len(chance), env)


PRIORITISED = {"replay_buffer_class": Prioritised, "replay_buffer_kwargs": {"alpha": 0.6}}


def peak_only(env):
    space = gym.spaces.Box(-10, 20, (1,))
    return gym.wrappers.TransformObservation(env, lambda seen: seen[-2:-1], space)


def rayleigh(rng, blocks):
    return 1e-3 * gaussian(rng, blocks, 2), np.full((4, 2), 1e-2), 0.1 * gaussian(rng, blocks, 4)


def test_train_is_train_py(runs, tmp_path):
    agent = train(PPO, tmp_path, **ON)
    assert weights(tmp_path) == weights(runs / "ppo")
    assert (agent.action_net.weight == load_agent(runs / "ppo").action_net.weight).all()


@pytest.mark.parametrize(
    ("algo", "keys"),
    sampled(
        15,
        [
            ("sac", OFF),
            ("td3", OFF),
            (DDPG, OFF),
            ("dqn", OFF | PRIORITISED),
            ("td3", OFF | {"action_noise": OrnsteinUhlenbeckActionNoise(np.zeros(1), np.ones(1))}),
            (A2C, SHORT | {"n_steps": 4}),
            (Mine, ON | {"flavour": 2, "wrappers": [PayForOn, peak_only], "world": rayleigh}),
            (
                PPO,
                ON | {"use_sde": True, "action_mode": "threshold", "clip_range": lambda left: left},
            ),
            (
                sb3_contrib.RecurrentPPO,
                ON | {"policy_kwargs": {"lstm_hidden_size": 4}, "steps": 256},
            ),
            (PPO, ON | {"wrappers": [NormalizeObservation, NormalizeReward]}),
            (sb3_contrib.MaskablePPO, ON),
            (sb3_contrib.TRPO, ON),
            (sb3_contrib.QRDQN, OFF | {"policy_kwargs": {"n_quantiles": 4}}),
            (sb3_contrib.TQC, OFF),
            (sb3_contrib.CrossQ, OFF),
        ],
    ),
)
def test_any_algorithm_stops_and_resumes_to_the_same_weights(tmp_path, monkeypatch, algo, keys):
    train(algo, tmp_path / "whole", **keys)
    step = TrainingEnvs.step_wait

    def failing(envs):
        if envs._steps > 190:
            raise KeyboardInterrupt
        return step(envs)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TrainingEnvs, "step_wait", failing)
        train(algo, tmp_path / "broken", **keys)
    agent = train(algo, tmp_path / "broken", resume=True, **keys)
    assert weights(tmp_path / "broken") == weights(tmp_path / "whole")
    assert agent.predict(agent.observation_space.sample())[0] in agent.action_space


def test_a_library_algorithm_is_resumed_and_scored_by_the_commands(tmp_path):
    train(sb3_contrib.ARS, tmp_path / "ars", **SHORT | {"n_delta": 2, "n_envs": 1, "steps": 80})
    assert main(["--resume", "--steps", "160", "--out", str(tmp_path / "ars")]) == 0
    assert evaluate_command([str(tmp_path / "ars"), "--episodes", "2", "--out", str(tmp_path)]) == 0


def test_any_hyperparameter_reaches_the_algorithm(tmp_path, refused):
    keys = sets(vf_coef="2.5e-1", normalize_advantage="False", policy_kwargs="{activation_fn: ELU}")
    assert main([*TINY["ppo"], *keys, "--out", str(tmp_path)]) == 0
    model = PPO.load(tmp_path / "best_model.zip")
    assert (model.vf_coef, model.normalize_advantage) == (0.25, False)
    assert load_agent(tmp_path).activation_fn is torch.nn.ELU
    again = [*TINY["ppo"], "--out", tmp_path]
    assert "target_kl = None" in refused(main, *again, "--resume", *sets(target_kl=1))
    for bad, message in (
        (sets(vf_coef="high"), "vf_coef cannot be 'high'"),
        (sets(vf_cof=1), "Did you mean 'vf_coef'"),
        (sets(policy_kwargs="{depth: 3}"), "PPO does not take these settings"),
    ):
        assert message in refused(main, *again, "--overwrite", *bad)
    assert PPO.load(tmp_path / "best_model.zip").vf_coef == 0.25
    assert "continuous actions" in refused(main, "--algo", "sac", "--env", TRACK, "--out", tmp_path)


@pytest.mark.slow
def test_a_folder_only_names_own_parts_and_asks_for_them_again(tmp_path, refused):
    run, parts = tmp_path / "run", {"wrappers": [peak_only], "world": rayleigh}
    agent = train(Mine, run, **ON, **parts)
    own = json.loads((run / "run.json").read_text())["settings"]["own"]
    assert own == {"algo": "own.Mine", "world": "rayleigh", "wrappers": "peak_only"}
    assert "Give world=… again" in refused(main, "--resume", "--out", run)
    assert "Give algo=… again" in refused(evaluate_command, run, "--out", tmp_path)
    with pytest.raises(InputError, match="on the world rayleigh"):
        evaluate(load_agent(run, algo=Mine))
    with pytest.raises(InputError, match="Give algo=… again"):
        load_agent(run)
    with pytest.raises(InputError, match="under the wrappers peak_only"):
        evaluate({"mine": agent}, world=rayleigh)

    def weaker(rng, blocks):
        return [link / 2 for link in rayleigh(rng, blocks)]

    weaker.__name__ = "rayleigh"
    with pytest.raises(InputError, match="world=rayleigh has changed"):
        train(Mine, run, resume=True, **parts | {"world": weaker})
    found = evaluate({"mine": load_agent(run, algo=Mine)}, episodes=2, **parts)
    assert "Your own world: rayleigh" in str(found)


@pytest.mark.slow
def test_a_reward_wrapper_is_learned_and_scores_the_baselines_too(tmp_path):
    agent = train("ppo", tmp_path, **ON | {"steps": 1500}, wrappers=[PayForOn])
    short = {"episodes": 3, "episode_blocks": 30, "seed": 0}
    wrapped, plain = (evaluate({"mine": agent}, wrappers=w, **short) for w in ([PayForOn], []))
    assert wrapped.policies["mine"].wrapped_reward > 0.9 and "Your reward" in str(wrapped)
    for name, score in wrapped.policies.items():
        assert score.reward == pytest.approx(plain.policies[name].reward)
        assert score.wrapped_reward == (
            None if name in ("oracle", "memory_rule") else score.on_share
        )


def test_a_policy_sees_the_wrapped_observation_on_the_baselines_channels():
    short = {"episodes": 1, "episode_blocks": 30, "seed": 0}
    found = evaluate({"mine": lambda seen: int(seen.item() < 1)}, wrappers=[peak_only], **short)
    played = rollout(gym.make(SWITCH), [0] * 30)
    on = played["observation"][:, -2] < 1
    expected = np.where(on, played["throughput_on"], played["throughput_off"]).mean()
    assert found.policies["mine"].throughput == pytest.approx(expected)
    assert "Your reward" not in str(found)


def broken(**change):
    class Faulty(gym.Wrapper):
        def step(self, action):
            step = dict(zip("orteI", self.env.step(action), strict=True))
            return tuple((step | change).values())

    return Faulty


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (broken(r=np.nan), "Faulty gave a reward with NaN"),
        (broken(r=[1, 2]), r"Faulty gave a reward of shape \(2,\)"),
        (broken(o=np.ones(3)), "Faulty gave an observation of shape.*observation_space"),
        (broken(t=True), "Faulty skips blocks or ends episodes"),
        (lambda env: None, "<lambda> does not make an env"),
        (lambda env: gym.wrappers.FrameStackObservation(env, 2), "FlattenObservation"),
    ],
)
def test_a_faulty_wrapper_is_named(tmp_path, wrapper, message):
    with pytest.raises(InputError, match=message):
        train("ppo", tmp_path, wrappers=[PayForOn, wrapper], **ON)
    assert not (tmp_path / "run.json").exists()


def test_a_message_gives_a_shape_and_no_bounds():
    with pytest.raises(InputError, match=r"a Box of shape \(2, 285\)") as refusal:
        evaluate(env=BEAM, wrappers=[lambda env: gym.wrappers.FrameStackObservation(env, 2)])
    assert len(str(refusal.value)) < 300


def test_a_wrapper_that_remembers_across_episodes_is_warned_of():
    class Counting(gym.RewardWrapper):
        steps = 0

        def reward(self, reward):
            self.steps += 1
            return reward / self.steps

    with pytest.warns(InputWarning, match="Counting give other values"):
        evaluate(wrappers=[Counting], episodes=1, episode_blocks=3)


@pytest.mark.parametrize("as_released", sampled(2, [False, True]))
def test_a_class_in_policy_kwargs_joins_the_tuned_ones_again(tmp_path, as_released):
    own = {"policy_kwargs": {"optimizer_class": torch.optim.AdamW}}
    keys = {"env": BEAM, "num_elements": 4, "episode_blocks": 5, "validation_episodes": 2}
    keys |= {"n_envs": 4, "batch_size": 8, "learning_starts": 8, "buffer_size": 40} | own
    train("sac", tmp_path, steps=16, show_progress=False, **keys)
    if as_released:
        manifest = json.loads((tmp_path / "run.json").read_text())
        del manifest["settings"]["hyperparameters"]["policy_kwargs"]
        (tmp_path / "run.json").write_text(json.dumps(manifest | {"format_version": 2}))
    assert len(load_agent(tmp_path, **own).critic.q_networks) == 1
    agent = train(out=tmp_path, resume=True, steps=32, show_progress=False, **own)
    assert agent.net_arch == {"pi": [], "qf": [256, 256]}
    with pytest.raises(InputError, match="your policy_kwargs would make does not fit"):
        load_agent(tmp_path, policy_kwargs=own["policy_kwargs"] | {"n_critics": 2})


def test_a_run_with_a_buffer_of_its_own_loads_without_it(tmp_path):
    for agent in (train("dqn", tmp_path, **OFF, **PRIORITISED), load_agent(tmp_path)):
        assert agent.action_space.n == 7


def test_what_a_buffer_loses_on_resuming_is_named(tmp_path):
    class Remembering(Prioritised):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.recent, self.dice = deque(maxlen=3), random.Random(0)

    keys = OFF | PRIORITISED | {"replay_buffer_class": Remembering, "steps": 64}
    train("dqn", tmp_path, **keys)
    with pytest.warns(InputWarning, match="hold recent, dice of the replay buffer Remembering"):
        train("dqn", tmp_path, resume=True, **keys | {"steps": 72})

    arrays, notes = load_tensors(tmp_path / "checkpoint.safetensors")
    del notes["replay"]["own"]  # as earlier releases wrote it
    save_tensors(tmp_path / "checkpoint.safetensors", arrays, notes)
    with pytest.warns(InputWarning, match="does not hold rng, priorities, tree.sums"):
        train("dqn", tmp_path, resume=True, **keys | {"steps": 80})


def test_a_buffer_loses_no_callable_part_and_no_text_in_silence(tmp_path):
    class Scaler:
        def __init__(self):
            self.calls = np.zeros(1)

        def __call__(self):
            self.calls += 1

    class Curious(ReplayBuffer):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.scaler, self.novelty = Scaler(), torch.nn.Linear(2, 1)
            self.phase, self.waiting, self.seen = "filling", np.zeros(2), np.ma.zeros(2)
            self.mode, self.unused, self.squash = "max", None, torch.nn.Tanh()

        def add(self, *args, **kwargs):
            super().add(*args, **kwargs)
            self.scaler()
            self.phase, self.waiting = "full", None

    keys = OFF | {"replay_buffer_class": Curious, "steps": 64}
    train("dqn", tmp_path, **keys)
    with pytest.warns(InputWarning, match="hold novelty, phase, waiting, seen of the replay"):
        train("dqn", tmp_path, resume=True, **keys | {"steps": 72})
    saved = load_tensors(tmp_path / "checkpoint.safetensors")[0]
    assert saved["replay_own/scaler.calls"] == 72 / OFF["n_envs"]


def test_an_extractor_keeps_its_mask_and_its_frozen_layer(tmp_path):
    class Extractor(FlattenExtractor):
        def __init__(self, space):
            super().__init__(space)
            self.register_buffer("mask", torch.tensor([-torch.inf, 1j], dtype=torch.complex128))
            self.frozen, self.free = torch.nn.BatchNorm1d(9).eval(), torch.nn.BatchNorm1d(9)

        def forward(self, observations):
            return self.free(self.frozen(observations))

    own = {"policy_kwargs": {"features_extractor_class": Extractor}}
    agent = train("ppo", tmp_path, **ON | {"steps": 64}, **own)
    assert agent.features_extractor.mask[0] == -torch.inf
    saved = load_tensors(tmp_path / "checkpoint.safetensors")[0]
    assert saved["policy/features_extractor.free.num_batches_tracked"] > 0
    assert saved["policy/features_extractor.frozen.num_batches_tracked"] == 0


def test_batch_norm_is_named_when_a_batch_holds_one_step(tmp_path):
    class Extractor(FlattenExtractor):
        def __init__(self, space):
            super().__init__(space)
            self.flatten = torch.nn.BatchNorm1d(9)

    keys = ON | {"n_envs": 1, "n_steps": 9, "batch_size": 8, "steps": 9}
    with pytest.raises(InputError, match="BatchNorm"), pytest.warns(UserWarning, match="truncated"):
        train("ppo", tmp_path, **keys, policy_kwargs={"features_extractor_class": Extractor})


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ("threshold", "ClipAction the actions have no bounds"),
        ("combined", r"ClipAction cannot wrap an env .* acts in Discrete\(7\)"),
    ],
)
def test_clip_action_is_named_as_the_cause(tmp_path, mode, message):
    with pytest.raises(InputError, match=message):
        train("ppo", tmp_path, wrappers=[ClipAction], action_mode=mode, **ON)


def test_an_algorithm_that_needs_an_object_is_given_it_to_load(tmp_path):
    class Taught(PPO):
        def __init__(self, *args, teacher, **kwargs):
            super().__init__(*args, **kwargs)

    assert train(Taught, tmp_path, teacher=peak_only, **ON).action_space.n == 7


@pytest.mark.slow
def test_a_run_does_not_go_on_under_a_lambda_that_normalises_otherwise(tmp_path):
    train("ppo", tmp_path, wrappers=[lambda env: NormalizeObservation(env)], **ON)
    for other in (lambda env: env, lambda env: NormalizeObservation(NormalizeObservation(env))):
        with pytest.raises(InputError, match="do not normalise what its own did"):
            train("ppo", tmp_path, resume=True, wrappers=[other], **ON)


def test_a_counter_that_the_library_has_renamed_is_an_error(tmp_path):
    class Renamed(PPO):
        def _setup_model(self):
            super()._setup_model()
            self.updates = vars(self).pop("_n_updates")

    with pytest.raises(InputError, match="Renamed has no _n_updates"):
        train(Renamed, tmp_path, **ON)


@pytest.mark.slow
def test_a_run_keeps_its_codebook_when_moved(tmp_path):
    book = tmp_path / "book.npz"
    np.savez(book, codewords=np.exp(1j * np.random.default_rng(0).random((9, 4)) * 7))
    keys = [*TINY["ppo"], "--env", TRACK, *sets(ris_codebook=book, num_elements=4)]
    assert main([*keys, "--out", str(tmp_path / "first")]) == 0
    book.unlink()
    runs = [str(shutil.copytree(tmp_path / "first", tmp_path / name)) for name in "ab"]
    shutil.rmtree(tmp_path / "first")
    assert main(["--resume", "--steps", "640", "--out", runs[0]]) == 0
    assert evaluate_command([*runs, "--episodes", "2", "--out", str(tmp_path)]) == 0
    scores = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert scores["neyman_pearson_own_codebook"]["pilot_overhead"] < 0.015
