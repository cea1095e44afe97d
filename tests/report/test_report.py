import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import nwbfi
from nwbfi.core.references import cited

HOSTILE = "</td><script>document.title='run'</script><img src=x>"

# Opens the report in a frame, clicks a column's name twice, and prints what it saw.
DRIVER = """<iframe src="report.html"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, names = [...page.querySelectorAll("th button")];
  const button = names.find((name) => name.textContent == "mean_rate");
  const column = button.parentNode.cellIndex, body = button.closest("table").tBodies[0];
  const click = () => (button.click(), [...body.rows].map((row) => row.cells[column].textContent));
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title, scripts: page.scripts.length, names: names.map((name) => name.textContent),
    drawn: [...page.images].map((image) => image.naturalWidth > 0), text: page.body.textContent,
    up: click(), down: click(),
  });
};
</script>"""


@pytest.fixture
def report(recording, cli):
    session = nwbfi.read(recording)
    session.trials["<script>"] = np.where(session.trials.signal > 0, HOSTILE, "=1+1")
    responses = session.responses(align="stim_on", window=(0, 1), units="unit_id != 3")
    nwbfi.append(recording, {"<b>tuning": nwbfi.tuning_curves(responses, "<script>")})
    nwbfi.append(recording, nwbfi.fisher_information(responses, "<script>"))
    page = recording.with_name("report.html")
    assert cli("report", recording, "-o", page).code == 0
    return page


def test_the_page_says_what_was_done_and_refers_to_nothing_outside(report):
    text = report.read_text(encoding="utf-8")
    for expected in [
        "from 0 to 1 s relative to stim_on",
        "1 unit: not (unit_id != 3)",
        "Kanitscheider I,",
    ]:
        assert expected in text
    assert all(
        link.startswith(("data:image/png", "#"))
        for link in re.findall(r'(?:src|href)="([^"]*)', text)
    )
    assert (text.count("<script"), text.count("<b>")) == (1, 0)


def test_in_a_browser_text_stays_text_and_tables_sort(report, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not on the PATH")
    (driver := report.with_name("driver.html")).write_text(DRIVER)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    run = subprocess.run(
        [browser, *flags, "--dump-dom", driver.as_uri()], capture_output=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", run.stdout.decode())[1]))
    assert (seen["title"], seen["scripts"], seen["drawn"]) == ("simulated.nwb", 1, [True, True])
    assert "<script>" in seen["names"]
    assert HOSTILE in seen["text"]
    assert len(seen["up"]) == 22
    assert seen["up"] == sorted(seen["up"], key=float) == seen["down"][::-1]


def test_a_folder_lists_every_file_and_its_failures(recording, tmp_path):
    result = nwbfi.fisher_information(nwbfi.read(recording).responses(), "signal")
    (folder := tmp_path / "run").mkdir()
    for name in ("day1.nwb", "day2.nwb"):
        nwbfi.save(folder / name, result)
    (folder / "broken.nwb").write_text("not HDF5")
    (folder / "failures.csv").write_text("file,analysis,reason\nday3.nwb,,is truncated\n")
    nwbfi.write_report(page := tmp_path / "run.html", folder, details=1)
    text = page.read_text(encoding="utf-8")
    assert text.count("<img") == 1
    for expected in ["<td>day2.nwb", "is truncated", "broken.nwb is not an HDF5 file"]:
        assert expected in text


def test_a_report_needs_results_and_never_overwrites_data(recording, cli):
    assert (
        "no results to report" in cli("report", recording, "-o", recording.with_suffix(".html")).err
    )
    assert "must end in .html" in cli("report", recording, "-o", recording).err


def test_only_cited_works_are_listed():
    found = cited([], "As in Haefner et al. (2016) and (Lehky and Sejnowski 1990).")
    assert [reference[:13] for reference in found] == ["Haefner RM, B", "Lehky SR, Sej"]


def test_a_run_with_one_row_a_file_is_tabulated_as_numbers(recording, tmp_path):
    options = {"stimulus": "signal", "align": "stim_on", "window": [0, 1]}
    nwbfi.run_recipe({"analyses": [{"fisher": options}]}, recording, tmp_path / "run", workers=1)
    nwbfi.write_report(page := tmp_path / "run.html", tmp_path / "run", details=0)
    (stored,) = (tmp_path / "run").glob("*.nwb")
    value = nwbfi.load_results(stored)["fisher_information"].table["i_real"][0]
    assert f">{value:.4g}</td>" in page.read_text()


def test_the_page_opens_with_numbers_and_findings_and_sections_follow_in_order(tmp_path):
    simulated = nwbfi.simulate_recording(4, 280, seed=2).session
    trains = [simulated.spike_times(unit) for unit in simulated.units.index]
    trains[0] = trains[0][::-1]
    responses = nwbfi.Session.from_spikes(trains, simulated.trials).responses(
        align="stim_on", window=(0, 1)
    )

    @nwbfi.declare(
        measures=["peak"], command=False, figure=lambda result, ax: ax.set_ylabel("Peak")
    )
    def lab_peaks(responses: nwbfi.Responses) -> nwbfi.Result:
        """Find each unit's highest rate."""
        table = pd.DataFrame({"unit_id": responses.units.index, "peak": [1.0, 2, 4, 9]})
        return nwbfi.Result("lab_peaks", table, {"peak": nwbfi.Quantity("Hz", "Highest rate")})

    results = {
        "lab_peaks": lab_peaks(responses),
        "a": nwbfi.fisher_information(responses, "signal"),
        "psychometric_function": nwbfi.psychometric_function(
            responses, "signal", choice="choice", n_bootstrap=0
        ),
    }
    nwbfi.write_report(page := tmp_path / "a.html", results)
    text = html.unescape(page.read_text(encoding="utf-8"))
    titles = re.findall("<h2>([^<]*?) ?<", text)[:5]
    assert titles == [
        *("Main results", "Checks of the data", "The subject's performance"),
        *("Information in the population: a", "Lab peaks"),
    ]
    top, row = text.partition("<section")[0], results["a"].table.iloc[0]
    assert f"95% interval [{row.i_real_low:.3g}, {row.i_real_high:.3g}]" in top
    assert "Peak, median of 4 units</span><strong>3 Hz" in top
    assert top.count("are out of order") == text.count("are out of order") == 1
    assert len(re.findall(r"<figcaption><strong>Figure \d.</strong> \w", text)) == 3
    assert "The analysis is to find each unit's highest rate." in text


def test_the_spikes_can_be_kept_out_of_the_page(report, cli):
    assert 'class="data"' in report.read_text(encoding="utf-8")
    assert cli("report", report.with_name("simulated.nwb"), "-o", report, "--no-browser").code == 0
    assert 'class="data"' not in report.read_text(encoding="utf-8")
