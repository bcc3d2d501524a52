import nbclient
import nbformat
import pytest
from helpers import ROOT


@pytest.mark.slow
def test_the_tour_runs_and_ends_as_its_text_says(tmp_path):
    tour = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbclient.execute(tour, cwd=tmp_path, timeout=600)
    outputs = [output for cell in tour.cells for output in cell.get("outputs", [])]
    logged = "".join(output.text for output in outputs if output.get("name") == "stderr")
    assert all(line.startswith(("Tuning", "Playing")) for line in logged.splitlines())
    tables = [each.data for each in outputs if "text/html" in each.get("data", {})]
    assert "mine" in tables[-1]["text/plain"] and "image/png" in outputs[-1].data
    assert (tmp_path / "reports/tour-power/figure.pdf").exists()
    shown = tables[-2]
    lines = shown["text/plain"].splitlines()
    rows = [line.split("|") for line in lines if line.startswith("|")][2:]
    ratios = {row[1].strip(): float(row[4]) for row in rows}
    assert all(1.04 < ratios[name] < 1.06 for name in ("ppo", "mine", "power_threshold"))
    assert "<table>" in shown["text/html"] and (tmp_path / "reports/tour/report.html").exists()
