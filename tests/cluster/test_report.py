import shutil

from playwright.sync_api import sync_playwright

from roomtrack_cluster.evaluation import evaluate
from roomtrack_cluster.experiment import load_experiment
from roomtrack_sim import Simulation
from tests.cluster.helpers import read_sheet, write_experiment

LABEL = "=<b>$x^$</b> 会議"
EXPERIMENT = f"""
runs = 2
scenes = "small.toml"
figures = ["ospa", "recall"]
conditions = [{{ snr_db = [0, 30] }}, {{ layout = "rings-3" }}]
methods = [{{ name = "pso", label = "{LABEL}" }}, "src"]
"""


def test_the_report_stands_alone_in_a_browser(tmp_path, eager_ray, monkeypatch):
    def track_or_fail(simulation, method, *rest, track=Simulation.track, **options):
        if method == "src" and len(simulation.room.arrays) == 3:
            raise ValueError("<i>too many</i>")
        return track(simulation, method, *rest, **options)

    monkeypatch.setattr(Simulation, "track", track_or_fail)
    evaluate(load_experiment(write_experiment(tmp_path, EXPERIMENT)), tmp_path / "out")
    first = read_sheet(tmp_path / "out/summary.csv")[0]
    assert first["label"] == f"'{LABEL}"  # text to a spreadsheet, not a formula
    report = shutil.copy(tmp_path / "out/report.html", tmp_path / "alone.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
        widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
        assert len(widths) == 2
        assert min(widths) > 300
        cells = page.locator("tbody tr").first.locator("td").all_inner_texts()
        ospa = f"{float(first['ospa']):.3f} ± {float(first['ospa_margin']):.3f}"
        assert cells[:5] == ["0", LABEL, "2", "0", ospa]
        text = page.inner_text("body")
        assert "2 failed." in text
        assert "src on small.toml, layout = rings-3, 2 of 2: ValueError: <i>too many</i>" in text
