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
