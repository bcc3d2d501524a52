"""A log gets plain lines, and a terminal a bar."""

import time

from bdris_agents import evaluate
from bdris_agents.commands.train import main as train
from helpers import TINY

from bdris_gym.output import progress

SLOW = {"mine": lambda seen: time.sleep(0.005) or 0}


def test_a_redirected_log_gets_plain_lines(tmp_path, capsys, monkeypatch):
    for name in ("_FIRST_LINE_S", "_LINE_EVERY_S"):
        monkeypatch.setattr(progress, name, 0)
    assert train([*TINY["ppo"], "--out", str(tmp_path)]) == 0
    evaluate(SLOW, episodes=2, episode_blocks=20)
    log = capsys.readouterr().err
    for label in ("Training: ", "Playing: "):
        assert any(line.startswith(label) and "s left" in line for line in log.splitlines())
    assert "Playing: 50% done" in log and "\x1b" not in log and "\r" not in log
    evaluate(SLOW, episodes=2, episode_blocks=20, show_progress=False)
    assert not capsys.readouterr().err


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    evaluate(SLOW, episodes=2, episode_blocks=20)
    drawn = capsys.readouterr().err
    assert "━" in drawn and "Playing" in drawn
