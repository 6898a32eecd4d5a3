import re
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect, sync_playwright
from support import COMMAND

import relopt

PASTE = """(input, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text/plain", text);
  input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error:
            pytest.skip("no browser: install Chromium, or run `playwright install chromium`")
        server = subprocess.Popen([*COMMAND, "serve", "--port", "0"], stderr=subprocess.PIPE, text=True)
        try:
            page, errors = browser.new_page(), []
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(re.search(r"http://\S+", server.stderr.readline())[0])
            expect(page.get_by_label("modules 1 name", exact=True)).to_have_value("M1")
            yield page
            assert not errors
        finally:
            server.terminate()
            server.wait()


def test_example_6_is_typed_solved_changed_and_downloaded(page):
    def cell(name):
        return page.get_by_label(name, exact=True)

    page.select_option("#kind", "allocation")
    cell("Add a row to modules").click()
    cell("modules 1 name").evaluate(PASTE, "Name\tInitial\tDecay\r\n<script>\t5\t1\r\n=1+1\t5\t2\r\n$x_1$\t5\t-3\r\n")
    applications = [("<script>, =1+1", 6), ("=1+1, $x_1$", 5), ("<script>, =1+1, $x_1$", 7)]
    for number, (uses, limit) in enumerate(applications, 1):
        cell("Add a row to applications").click()
        page.keyboard.type(f"A{number}")
        cell(f"applications {number} uses").fill(uses)
        cell(f"applications {number} max residual").fill(str(limit))
    page.select_option("""[data-at='["goal.optimize"]']""", "effort")
    page.click("#solve")
    expect(cell("modules 3 decay")).to_have_attribute("aria-invalid", "true")

    page.reload()
    expect(cell("modules 3 decay")).to_have_value("-3")
    page.fill("""[data-at='["extra_columns"]']""", "setup")
    cell("modules 2 setup").fill("0.5")
    cell("Add a row to parameters").click()
    page.keyboard.type("budgets")
    cell("parameters 1 value").fill("[1, 2]")
    cell("modules 3 decay").fill("3")
    page.keyboard.press("Enter")
    report = page.frame_locator("#report")
    expect(report.locator(".decision")).to_contain_text("1.207")
    expect(report.locator("td").first).to_have_text("<script>")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(Path("p.toml").resolve())
    assert relopt.solve("p.toml").objective == pytest.approx(1.207, abs=5e-4)
    saved = relopt.load("p.toml")
    assert (saved.columns["setup"]["=1+1"], saved.parameters["budgets"]) == (0.5, [1, 2])

    cell("applications 3 max residual").fill("5")
    page.click("#solve")
    expect(page.locator("#change")).to_contain_text("1.207")


def test_a_solve_is_cancelled(page):
    page.click("#solve")
    expect(page.locator("#status")).to_contain_text("of at most")
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("Cancelled.")


def test_results_from_files_and_a_pasted_table_are_decided(page):
    Path("monday.csv").write_text("name,tests,failures\nM1,2565,0\nM2,400,0\n")
    page.set_input_files("#results", "monday.csv")
    expect(page.locator("#chosen")).to_contain_text("monday.csv")
    page.click("#decide")
    expect(page.locator("#status")).to_contain_text("Continue: 0 failures in 2965 tests")
    expect(page.frame_locator("#report").get_by_alt_text("Demonstration chart")).to_be_visible()
    page.fill("#pasted", "name\ttests\tfailures\nM2\t458\t0\nM4\t289\t0")
    page.click("#decide")
    expect(page.locator("#status")).to_contain_text("line 3: 'M4' is not a module")
    page.fill("#pasted", "name\ttests\tfailures\nM2\t458\t0\nM3\t289\t0")
    page.click("#decide")
    expect(page.locator("#status")).to_contain_text("Accept the system")
    with page.expect_download() as download:
        page.get_by_role("link", name="summary.md").click()
    assert "| M2 | 858 | 0 |" in download.value.path().read_text()
