"""What a report shows and says, on the page and in the terminal."""

import pytest
from bdris_agents import evaluate
from bdris_agents.reports import plots


@pytest.fixture
def figures(monkeypatch):
    """The figures of the reports that the test makes."""
    drawn = []
    monkeypatch.setattr(plots, "figure_bytes", lambda figure: drawn.append(figure) or b"")
    return drawn


def test_the_bars_are_sorted_and_equal_curves_have_markers_apart(figures, tmp_path):
    evaluate({"mine": lambda seen: 0}, episodes=20, episode_blocks=20).save(tmp_path)
    means, spread, _ = figures
    widths = [bar.get_width() for bar in means.axes[0].patches]
    assert widths == sorted(widths, reverse=True)
    lines = {line.get_label(): line for line in spread.axes[0].lines}
    assert (lines["mine"].get_xdata() == lines["always_off"].get_xdata()).all()
    assert len({line.get_markevery() for line in lines.values()}) == len(lines)
