import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, load_agent, pretrained
from bdris_agents.commands.train import main
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.loading import SHIPPED
from bdris_agents.runs.settings import read_experiment, resolve
from helpers import FIXTURES, SWITCH, TINY, TRACK, sampled, sets, weights
from safetensors.numpy import load_file
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from bdris_gym import InputError

both = pytest.mark.parametrize("algo", ["ppo", "dqn"])


def read(path):
    return json.loads(path.read_text())


@both
def test_a_run_folder_holds_all_that_is_promised(runs, algo):
    manifest, progress = read(runs / algo / "run.json"), read(runs / algo / "progress.json")
    assert manifest["format_version"] == 3 and "torch" in manifest["versions"]
    assert manifest["settings"]["scenario"]["rician_k"] == 100
    assert [point["steps"] for point in progress["validations"]] == [0, 128, 256, 384, 512]
    assert progress["best"] == max(progress["validations"], key=lambda point: point["reward"])
    assert progress["baselines"]["oracle"] >= progress["best"]["reward"]
    assert (runs / algo / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(runs / algo / "tensorboard")).Reload()
    assert len(logged.Scalars("validation/reward")) == 5 and logged.Scalars("train/loss")


@both
def test_the_safe_weights_and_the_zip_are_the_best_model(runs, algo, monkeypatch):
    zipped = {"ppo": PPO, "dqn": DQN}[algo].load(runs / algo / "best_model.zip")
    assert zipped.num_timesteps == read(runs / algo / "progress.json")["best"]["steps"]
    for name in ("pickle.loads", "pickle.load", "cloudpickle.loads", "torch.load"):
        monkeypatch.setattr(name, None)
    agent = load_agent(runs / algo)
    for name, tensor in zipped.policy.state_dict().items():
        assert (agent.state_dict()[name] == tensor).all()
    assert evaluate_policy(agent, gym.make(SWITCH), 2, warn=False)[0] > 0


@both
def test_the_seed_decides_the_weights(runs, tmp_path, algo):
    for seed in "01":
        assert main([*TINY[algo], "--seed", seed, "--out", str(tmp_path / seed)]) == 0
    assert weights(tmp_path / "0") == weights(runs / algo) != weights(tmp_path / "1")


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.slow
def test_the_defaults_learn(tmp_path, algo):
    assert main(["--algo", algo, "--steps", "120000", "--out", str(tmp_path)]) == 0
    assert evaluate({"run": load_agent(tmp_path)}, episodes=200).policies["run"].gap_closed > 0.7


@pytest.mark.parametrize(
    ("algo", "options"),
    sampled(
        3,
        [
            ("ppo", sets(action_mode="Threshold")),
            ("ppo", ["--env", TRACK, *sets(num_elements=4)]),
            ("dqn", ["--env", TRACK, *sets(num_elements=4)]),
            ("dqn", ["--scenario", "ray_traced"]),
        ],
    ),
)
def test_other_tasks_train_and_load(tmp_path, algo, options):
    assert main([*TINY[algo], *options, "--out", str(tmp_path / "é è")]) == 0
    env = RunFolder(tmp_path / "é è").settings().task().make(1, "test")
    assert load_agent(tmp_path / "é è").predict(env.reset()[0])[0] in env.action_space


def test_flags_override_an_experiment_file_whose_paths_are_its_own(tmp_path):
    (tmp_path / "s.yaml").write_text("rician_k: 3\non_cost: 1")
    experiment = "algo: DQN\nscenario: s.yaml\nlearning_rate: 1e-4\non_cost: 2\nseed: '7'"
    (tmp_path / "e.yaml").write_text(experiment, encoding="utf-16")
    arguments = [*TINY["ppo"], "--config", str(tmp_path / "e.yaml"), "--out", str(tmp_path / "r")]
    assert main(arguments) == 0
    keys = RunFolder(tmp_path / "r").settings().flat()
    wanted = {"algo": "ppo", "rician_k": 3, "on_cost": 2, "learning_rate": 1e-4, "seed": 7}
    assert wanted.items() <= keys.items()


def test_a_run_is_replaced_only_when_asked(runs, tmp_path, refused):
    out = shutil.copytree(runs / "ppo", tmp_path / "run")
    (out / "notes.txt").write_text("mine")
    assert "--resume" in refused(main, *TINY["dqn"], "--out", out)
    assert "it has algo = ppo" in refused(main, *TINY["dqn"], "--out", out, "--resume")
    assert "rician_k = 100" in refused(main, "--out", out, "--resume", *sets(rician_k=1))
    assert "divide" in refused(main, *TINY["dqn"], "--out", out, "--overwrite", *sets(group_size=5))
    with RunFolder(out).locked():
        assert "Another process" in refused(main, "--out", out, "--resume")
    assert weights(out) == weights(runs / "ppo")
    assert main([*TINY["dqn"], "--out", str(out), "--overwrite"]) == 0
    assert weights(out) == weights(runs / "dqn")
    assert (out / "notes.txt").read_text() == "mine"


def test_resume_deletes_no_model_that_it_cannot_go_on_from(tmp_path, refused):
    model = tmp_path / "best_model.zip"  # which Stable-Baselines3's EvalCallback writes too
    model.write_bytes(b"mine")
    resume = [*TINY["ppo"], "--resume", "--out", str(tmp_path)]
    assert "holds best_model.zip, but no run.json" in refused(main, *resume)
    assert model.read_bytes() == b"mine"
    model.rename(tmp_path / "copied_codebook.npz")  # all that a kill can leave of a start
    assert main(resume) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--algo", "dqn", *sets(action_mode="threshold")], "DQN needs discrete actions"),
        (["--algo", "ppo", *sets(learning_rat=1)], "Did you mean 'learning_rate'"),
        (["--algo", "ppo", *sets(buffer_size=1)], "not a setting of PPO"),
        (["--algo", "ppo", *sets(n_envs=60000, n_steps=90000)], "over the limit"),
        (["--algo", "ppo", "--steps", "0"], "steps"),
        (["--algo", "ppo", "--seed", "-1"], "seed"),
        (["--algo", "ppo", "--env", "CartPole-v1"], "Unknown env"),
        (["--algo", "ppo", "--scheduler", "tcp://127.0.0.1:1"], "for studies"),
        (["--algo", "a2c"], "Unknown algo"),
        ([], "--algo"),
        (["--algo", "ppo", "--resume"], "no run folder"),
        (["--config", "gone.yaml"], "gone.yaml"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, refused, arguments, message):
    assert message in refused(main, *arguments, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_unwritable_folder_fails_before_training(tmp_path, refused):
    (tmp_path / "file").touch()
    assert "Cannot write" in refused(main, "--algo", "ppo", "--out", tmp_path / "file" / "run")


def test_only_a_runs_own_logs_are_removed(tmp_path):
    mine = [tmp_path / "tensorboard" / name for name in ("old/log", "events.out.tfevents.1.mine")]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    for options in ([], ["--overwrite"]):
        assert main([*TINY["ppo"], "--out", str(tmp_path), *options]) == 0
        assert all(path.exists() for path in mine)
        logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
        assert len(logged.Scalars("validation/reward")) == 5


def test_a_single_update_changes_the_weights_and_none_is_a_warning(tmp_path, capsys):
    assert main([*TINY["ppo"], "--steps", "60", "--out", str(tmp_path / "ppo")]) == 0
    saved = load_file(tmp_path / "ppo" / "checkpoint.safetensors")
    assert abs(saved["policy/action_net.bias"]).min() > 1e-5  # it starts at zero
    capsys.readouterr()
    assert main([*TINY["dqn"], "--steps", "16", "--out", str(tmp_path / "dqn")]) == 0
    assert "warning: The best model of dqn is the untrained one" in capsys.readouterr().err


@both
def test_validation_leaves_training_as_it_is(runs, tmp_path, algo):
    often = [part.replace("validate_every=128", "validate_every=16") for part in TINY[algo]]
    assert main([*often, "--out", str(tmp_path)]) == 0
    assert len(read(tmp_path / "progress.json")["validations"]) > 8
    assert weights(tmp_path)[0] == weights(runs / algo)[0]


def test_training_plays_whole_episodes_and_each_once(runs):
    saved = load_file(runs / "dqn" / "checkpoint.safetensors")
    assert saved["replay/dones"].sum() == 4 * 4  # steps 54 to 128 of each env hold four ends
    assert len(np.unique(saved["replay/observations"].reshape(-1, 9), axis=0)) == 300


def test_a_refused_resume_changes_nothing(runs, tmp_path, refused):
    out = shutil.copytree(runs / "ppo", tmp_path / "run")
    assert "512 steps already" in refused(main, "--out", out, "--resume", "--steps", 1)
    (out / "checkpoint.safetensors").write_bytes(b"cut")
    assert "damaged" in refused(main, "--out", out, "--resume", "--steps", 640)
    assert read(out / "run.json") == read(runs / "ppo" / "run.json")


def flip_last_byte(content):
    return content[:-1] + bytes([content[-1] ^ 1])


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda b: b[:50], "damaged"),
        ("run.json", lambda b: b"[]", "damaged"),
        ("run.json", lambda b: b.replace(b'"ppo"', b'"os.system"'), "damaged"),
        ("run.json", lambda b: b.replace(b'version": 3', b'version": 9'), "Upgrade"),
        ("best.safetensors", lambda b: b[:-9], "damaged"),
        ("best.safetensors", flip_last_byte, "checksum"),
    ],
)
def test_a_damaged_run(runs, tmp_path, name, damage, message):
    path = shutil.copytree(runs / "ppo", tmp_path / "run") / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_agent(path.parent)


@both
def test_a_run_of_format_1_loads_and_resumes(tmp_path, algo):
    run = shutil.copytree(FIXTURES / f"{algo}_v1", tmp_path / "run")
    stored = read(FIXTURES / "actions_v1.json")
    for agent in (load_agent(run), {"ppo": PPO, "dqn": DQN}[algo].load(run / "best_model.zip")):
        actions, _ = agent.predict(np.float32(stored["observations"]), deterministic=True)
        assert actions.tolist() == stored[algo]
    assert main(["--resume", "--steps", "640", "--out", str(run)]) == 0
    assert [point["steps"] for point in read(run / "progress.json")["validations"]][-2:] == [
        512,
        640,
    ]


def test_a_switch_cost_brings_a_horizon():
    gammas = [resolve({"algo": "dqn", "switch_cost": c}).hyperparameters["gamma"] for c in (0, 0.3)]
    assert gammas[0] == 0 and gammas[1] > 0.5


@pytest.mark.parametrize(
    ("name", "rival", "share"),
    sampled(
        3,
        [
            ("Switch", "power_threshold", 0.995),
            ("Track", "tracker", 0.97),
            ("Beam", "closed_form", 0.97),
        ],
    ),
)
def test_the_shipped_agents_are_good_and_made_by_their_experiments(name, rival, share):
    env, folder = f"BDRIS-{name}-v0", SHIPPED / name.lower()
    for each in SHIPPED.glob(f"{folder.name}*"):
        stored = RunFolder(each).settings()
        assert stored.flat() == resolve(read_experiment(each / "experiment.yaml")).flat()
    scores = evaluate({"agent": pretrained(env)}, env, episodes=30, episode_blocks=30).policies
    assert scores["agent"].throughput > share * scores[rival].throughput


def test_validation_that_means_nothing_is_warned_of(tmp_path, capsys):
    assert main([*TINY["ppo"], *sets(blocked_fraction=0), "--out", str(tmp_path)]) == 0
    assert "In validation: No block that was played is blocked" in capsys.readouterr().err
