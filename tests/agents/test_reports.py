"""What a report shows and says, on the page and in the terminal."""

import html
import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, make_baseline
from bdris_agents.commands.evaluate import main
from bdris_agents.commands.train import main as train
from bdris_agents.reports import plots
from bdris_agents.reports.keys import shown_keys
from bdris_agents.reports.names import without_folders
from helpers import BEAM, FIXTURES, SWITCH, TINY, TRACK, gaussian, sampled, sets
from matplotlib.text import Text
from PIL import Image

from bdris_gym import InputError, InputWarning


@pytest.fixture
def figures(monkeypatch):
    """The figures of the reports that the test makes."""
    drawn = []
    monkeypatch.setattr(plots, "figure_bytes", lambda figure: drawn.append(figure) or b"")
    return drawn


@pytest.fixture
def reported(tmp_path, capsys):
    """Runs evaluate.py, and gives all that the terminal shows and the text of the page."""

    def run(*arguments):
        capsys.readouterr()
        assert main(["--episodes", "1", *map(str, arguments), "--out", str(tmp_path)]) == 0
        page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
        return "".join(capsys.readouterr()), html.unescape(re.sub("<[^>]*>", " ", page))

    return run


def site(path, blocks=20, antennas=2, direct=1e-4):
    rng = np.random.default_rng(0)
    h, H1 = direct * gaussian(rng, blocks, 3, antennas), 1e-2 * gaussian(rng, 4, antennas)
    np.savez(path, h=h, H1=H1, h2=1e-2 * gaussian(rng, blocks, 3, 4), format_version=2)
    return path


def test_one_of_anything_is_in_the_singular(reported, tmp_path, capsys):
    for text in reported(*sets(episode_blocks=1, coherence_symbols=1)):
        assert "1 held-out episode of 1 block," in text and "block of 1 symbol," in text
    for text in reported("--env", BEAM, *sets(episode_blocks=1, num_elements=1, group_size=1)):
        assert "1 tunable part." in text
    for text in reported("--env", BEAM, *sets(channels=site(tmp_path / "site.npz", blocks=5))):
        assert "users 0 to 2: evaluated on block 4." in text
    study = shutil.copytree(FIXTURES / "study_v3", tmp_path / "study")
    keys = [part.replace("buffer_size=300", "buffer_size=100") for part in TINY["dqn"]]
    assert train([*keys, *sets(sweep="{on_cost: [0.5]}"), "--out", str(study)]) == 0
    assert "1 run: 1 finished" in capsys.readouterr().out


def test_the_bars_are_sorted(figures, tmp_path):
    evaluate({"mine": lambda seen: 0}, episodes=20, episode_blocks=20).save(tmp_path)
    means, _ = figures
    widths = [bar.get_width() for bar in means.axes[0].patches]
    assert widths == sorted(widths, reverse=True)


@pytest.mark.parametrize("arguments", [("--env", BEAM), (), (FIXTURES / "study_v3",)])
def test_a_warning_stands_once_in_the_terminal_and_once_on_the_page(reported, arguments):
    for text in reported(*arguments, *sets(episode_blocks=3, steered_oversampling=2)):
        assert text.count("Setting steered_oversampling does nothing") == 1


@pytest.mark.slow
@pytest.mark.draws
def test_a_beam_report_has_no_word_of_the_other_envs(reported, figures, tmp_path):
    single = sets(channels=site(tmp_path / "site.npz", antennas=1))
    for arguments in (single, ["--pretrained"], ["--scenario", "hybrid"]):
        texts = [*reported("--env", BEAM, *arguments, *sets(episode_blocks=2))]
        texts += [text.get_text() for figure in figures for text in figure.findobj(Text)]
        words = r"\b(?:[Bb]ounds?|[Pp]ilots?|ON|OFF|NP|[Nn]eyman|[Ss]witch|\w*codebook|on_cost)"
        assert re.findall(words, " ".join(texts).replace(str(tmp_path), "")) == []
    for text in reported(*single):
        assert text.count("single antenna") == 1


def test_a_caption_names_only_the_colours_that_are_drawn(reported):
    page = reported(*sets(episode_blocks=3))[1]
    assert "Light grey: bounds" in page and "Blue" not in page


@pytest.mark.parametrize(
    ("arguments", "said", "kept", "left_out"),
    sampled(
        3,
        [
            (
                ["--env", BEAM, *sets(noise_dbw=-95, on_cost=0.5)],
                "the env's default, with noise_dbw=-95, episode_blocks=3, feed_scatter=fresh.",
                ["num_users", "rician_k"],
                ["on_cost", "coherence_symbols", "wiring_degree", "mean_blocked_blocks", "user"],
            ),
            (
                ["--env", BEAM, "--scenario", "hybrid"],
                "hybrid, with episode_blocks=3, feed_scatter=fresh.",
                [],
                [],
            ),
            (
                ["--env", SWITCH, "--scenario", "ray_traced"],
                "ray_traced, with episode_blocks=3.",
                ["channels", "coherence_symbols"],
                ["rician_k", "feed_scatter", "bs_position", "precoder", "steered_oversampling"],
            ),
            (
                # The paper's rows have groups.
                ["--env", TRACK, *sets(num_elements=4, group_size=2)],
                "the env's default, with num_elements=4, group_size=2, episode_blocks=3.",
                ["steered_oversampling"],
                ["num_users"],
            ),
            (
                ["--references", *sets(ris_codebook="steered", num_elements=4, group_size=2)],
                "the env's default, with num_elements=4, group_size=2, episode_blocks=3, "
                "ris_codebook=steered.",
                [],
                [],
            ),
            (
                sets(ris_codebook="steered", num_elements=4, group_size=2),
                "the env's default, with num_elements=4, episode_blocks=3, ris_codebook=steered.",
                [],
                ["group_size"],
            ),
            (
                [FIXTURES / "study_v3"],
                "the env's default, with episode_blocks=3, on_cost=0.5.",
                [],
                [],
            ),
        ],
    ),
)
def test_changed_keys_come_first_and_unused_ones_not_at_all(
    reported, tmp_path, arguments, said, kept, left_out
):
    terminal, page = reported(*arguments, *sets(episode_blocks=3))
    assert f"bit/s/Hz.\nScenario: {said}\n" in terminal
    assert page.index(f"Scenario: {said}") < page.index("Policy")
    others = set(page.partition("The other keys")[2].split())
    assert others >= set(kept) and not others & {"episode_blocks", *left_out}
    results = json.loads((tmp_path / "results.json").read_text())
    assert set(results.get("points", [results])[0]["scenario"]) >= {*kept, *left_out}


@pytest.mark.parametrize(
    ("text", "base"), [("", "near_surface"), ("base: Multi_User\n", "multi_user")]
)
def test_a_file_is_described_by_its_base_and_its_own_keys(reported, tmp_path, text, base):
    (path := tmp_path / "mine.yaml").write_text(f"{text}noise_dbw: -90\nepisode_blocks: 3")
    terminal, _ = reported("--env", BEAM, "--scenario", path)
    assert f"Scenario: {base}, with noise_dbw=-90, episode_blocks=3" in terminal


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("[")])
def test_a_file_that_is_spoilt_meanwhile_costs_no_result(tmp_path, spoil):
    (path := tmp_path / "mine.yaml").write_text("base: paper\nepisode_blocks: 1")

    def spoiling(observation):
        if path.exists():
            spoil(path)
        return 0

    found = evaluate({"mine": spoiling}, SWITCH, path, episodes=2)
    assert shown_keys([found.conditions]).sentence() == "Scenario: paper, with episode_blocks=1."


@pytest.mark.parametrize(
    ("given", "said"),
    sampled(
        2,
        [
            (["--scenario", "paper"], "paper, with"),
            # As `low_noise` has it.
            (sets(noise_dbw=-100), "the env's default, with noise_dbw=-100,"),
        ],
    ),
)
def test_a_run_is_described_in_the_fewest_words(reported, tmp_path, given, said):
    assert train([*TINY["ppo"], *given, "--out", str(tmp_path / "run")]) == 0
    assert f"Scenario: {said} episode_blocks=" in reported(tmp_path / "run")[0]


@pytest.mark.slow
def test_a_study_gives_each_value_of_a_swept_key():
    points = [evaluate(episodes=1, episode_blocks=3, on_cost=cost).conditions for cost in (0, 0.5)]
    assert shown_keys(points).changed == {"episode_blocks": "3", "on_cost": "0 or 0.5"}
    named = [evaluate(scenario=name, episodes=1).conditions for name in ("near_surface", "slow")]
    assert shown_keys(named).changed == {"coherence_symbols": "1000 or 3500"}


def test_a_changed_key_stays_text(reported, tmp_path):
    for text in reported("--env", BEAM, *sets(channels=site(tmp_path / "<b>\x1b.npz", direct=0))):
        assert "num_antennas=" not in text and "num_users=" not in text
        assert "<b>\\x1b.npz" in text and "\x1b.npz" not in text
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("env_id", "rule"),
    [
        (SWITCH, "power_threshold"),
        pytest.param(TRACK, "tracker", marks=pytest.mark.slow),
        (BEAM, "optimiser"),
    ],
)
def test_equal_rates_do_not_hide_each_other_in_one_episode(figures, tmp_path, env_id, rule):
    keys = {"episode_blocks": 20, "num_elements": 4}
    found = evaluate(
        {"twin": make_baseline(rule, gym.make(env_id, **keys))}, env_id, episodes=9, **keys
    )
    found.save(tmp_path)
    *panels, lead = figures[-1].axes[:4]
    names = [axes.get_title("left") for axes in panels]
    assert set(names) == {"twin", rule, found.conditions["reference"]}
    rates = [found.traces[name].throughput[0] for name in names]
    for axes, values in zip([*panels, lead], [*rates, rates[0] - rates[1]], strict=True):
        (line,) = axes.patches
        assert (line.get_data().values == values).all()
    assert len({axes.get_ylim() for axes in panels}) == 1


@pytest.mark.parametrize("count", [4, 5])
def test_one_episode_draws_four_policies_and_says_if_there_are_more(figures, tmp_path, count):
    names = list("abcde"[:count])
    evaluate(dict.fromkeys(names, lambda seen: 0), episodes=9, episode_blocks=20).save(tmp_path)
    titles = [axes.get_title("left") for axes in figures[-1].axes]
    assert titles[:4] == names[:4] and "e" not in titles
    assert titles[6] == f"Lead of a over {titles[4]}"
    assert ("first 4 of your" in (tmp_path / "report.html").read_text("utf-8")) == (count > 4)


@pytest.fixture(scope="module")
def small():
    return evaluate(env=BEAM, draws=3, baselines=[], num_elements=4)


@pytest.mark.parametrize("name", ["results.json", "results.csv", "table.tex", "report.html"])
def test_no_edited_file_is_replaced(small, tmp_path, monkeypatch, name):
    monkeypatch.setattr(plots, "pictures", lambda *_: [])
    small.save(tmp_path)
    (tmp_path / name).write_bytes(edited := (tmp_path / name).read_bytes() + b"\n")
    with pytest.raises(InputError, match=f"{name} is not as a report left it"):
        small.save(tmp_path)
    assert (tmp_path / name).read_bytes() == edited


def test_an_animation_of_the_users_is_refused(tmp_path, refused):
    (tmp_path / "animation.gif").write_bytes(b"mine")
    animate = ["--animate", "always_on", "always_off"]
    assert "animation.gif is not as" in refused(main, *animate, "--out", tmp_path)


def test_the_numbers_are_saved_before_anything_is_drawn(small, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(plots, "pictures", stop)
    with pytest.raises(KeyboardInterrupt):
        small.save(tmp_path)
    saved = {path.name for path in tmp_path.glob("[!.]*")}
    assert saved == {"results.json", "results.csv", "table.tex"}


def test_a_report_with_no_ledger_is_moved_aside_whole(small, tmp_path, monkeypatch):
    """As release 0.5.0 left it. The page does not show this animation, so it is the user's."""
    monkeypatch.setattr(plots, "pictures", lambda *_: [])
    results = json.dumps({"bdris_gym": "0.5.0", "sha256": {"table.tex": "", "figure.pdf": ""}})
    old = dict.fromkeys(["results.csv", "report.html", "table.tex", "figure.pdf"], "old")
    for name, text in (old | {"results.json": results, "animation.gif": "mine"}).items():
        (tmp_path / name).write_text(text)
    with pytest.warns(InputWarning, match="Moved figure.pdf, report.html, .* to .*kept-1"):
        small.save(tmp_path)
    kept = {path.name: path.read_text() for path in (tmp_path / "kept-1").iterdir()}
    assert kept == old | {"results.json": results}
    assert (tmp_path / "animation.gif").read_text() == "mine"


def test_the_page_shows_no_folder_of_the_user(reported, runs, tmp_path):
    home = tmp_path / "Jane Doe"
    twins = [shutil.copytree(runs / "ppo", home / each / "ppo") for each in "ab"]
    page = reported(*twins, "--baselines", "always_on")[1]
    assert "a/ppo" in page and "b/ppo" in page and "Doe" not in page
    channels = site(home / "my site.npz", direct=0)
    page = reported("--env", BEAM, *sets(channels=channels))[1]
    assert "channels=my site.npz" in page and "Warning" in page and "bit/s/Hz" in page
    assert "Doe" not in page and tmp_path.name not in page


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("The file /data/x/c.npz has changed", "The file c.npz has changed"),
        (r"with channels=C:\Users\me\c.mat:h", "with channels=c.mat:h"),
        ("'/data/c.h5:/site/h' in bit/s/Hz, a / b", "'c.h5:/site/h' in bit/s/Hz, a / b"),
        ("runs/a/ppo", "runs/a/ppo"),
    ],
)
def test_a_path_that_no_key_holds_loses_its_folders_too(text, shown):
    assert without_folders(text) == shown


@pytest.mark.slow
def test_beam_is_animated_with_no_count_of_episodes(tmp_path, monkeypatch):
    monkeypatch.setattr("bdris_agents.reports.plots._FRAMES", 3)
    options = ["--env", BEAM, "--baselines", "random", "--animate", "random", "closed_form"]
    assert main([*options, *sets(num_elements=4), "--out", str(tmp_path)]) == 0
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames > 1
