import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect, sync_playwright
from support import COMMAND, EXAMPLES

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


def test_groups_are_typed_pasted_solved_and_downloaded(page):
    def cell(name):
        return page.get_by_label(name, exact=True)

    page.select_option("#kind", "life-test")
    for key, value in {"mission_time": "1000", "reliability": "0.99", "risk": "0.1"}.items():
        page.fill(f"""[data-at='["goal.{key}"]']""", value)
    cell("Add a row to blocks").click()
    cell("Add a row to groups").click()
    cell("groups 1 name").evaluate(PASTE, "name\tof\tneeds\nstation\tpumps; valves\t\nvalves\tv1; v2\t1\n")
    expect(cell("groups 2 of")).to_have_value("v1; v2")
    cell("Add a row to groups").click()
    for text in ("pumps", "pump", "3", "2", "true"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    for number, name in enumerate(["pump", "valve"], 1):
        cell("Add a row to modules").click()
        cell(f"modules {number} name").fill(name)
    cell("modules 2 instances").fill("v1, v2")
    cell("modules 2 common cause").fill("5%")
    cell("top").fill("station")
    page.click("#solve")
    expect(cell("groups 3 needs")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#error")).to_contain_text("needs 3 of 2")
    cell("groups 3 needs").fill("1")
    page.click("#solve")
    expect(page.frame_locator("#report").get_by_alt_text("Block diagram")).to_be_visible()
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(Path("p.toml").resolve())
    saved = relopt.load("p.toml").to_dict()
    assert saved["top"] == "station" and "blocks" not in saved
    assert saved["groups"][2] == {"name": "pumps", "of": ["pump"], "needs": 1, "copies": 2, "standby": True}
    assert saved["modules"][1] == {"name": "valve", "instances": ["v1", "v2"], "common_cause": 0.05}

    page.set_input_files("#file", "p.toml")
    expect(cell("groups 2 of")).to_have_value("v1, v2")
    expect(cell("top")).to_have_value("station")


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


def tab_to(page, selector):
    for _ in range(400):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"the keyboard never reaches {selector}")


def test_a_file_is_opened_changed_solved_and_downloaded_with_the_keyboard_alone(page):
    page.on("filechooser", lambda chooser: chooser.set_files(EXAMPLES / "series.toml"))
    tab_to(page, "#open")
    page.keyboard.press("Enter")
    expect(page.locator("#kind")).to_have_value("life-test")
    expect(page.locator("#status")).to_contain_text("Opened series.toml")
    tab_to(page, """[data-at='["goal.risk"]']""")
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") != "none"
    page.keyboard.type("0.01")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_contain_text("Verified")
    tab_to(page, "a[download='plan.csv']")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    time = float(download.value.path().read_text().split()[1].split(",")[1])
    assert time == pytest.approx(math.log(0.01) / math.log(0.9))


def test_a_printed_report_leads_with_its_picture_and_loses_nothing(page):
    relopt.solve(relopt.generate("test-plan", 60), solver="analytic").save("report.html")
    page.goto(Path("report.html").resolve().as_uri())
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})  # about what A4 leaves
    assert page.locator("img").first.bounding_box()["y"] < page.locator("table").first.bounding_box()["y"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert all(image.bounding_box()["height"] <= 950 for image in page.locator("img").all())
    assert all(page.get_by_role("cell", name=f"M{n}", exact=True).is_visible() for n in range(1, 61))
    assert page.pdf(format="A4").startswith(b"%PDF")


def test_a_second_report_of_the_same_name_does_not_replace_the_first(page):
    page.get_by_label("modules 1 junit", exact=True).fill("m1*")
    page.fill("#pasted", "name,tests,failures\nM1,2565,0\nM2,858,0\nM3,289,0")
    for folder, body in (("monday", "<failure/>"), ("tuesday", "")):
        Path(folder).mkdir()
        Path(folder, "junit.xml").write_text(f'<testsuite><testcase name="m1 {folder}">{body}</testcase></testsuite>')
        page.set_input_files("#results", f"{folder}/junit.xml")
    expect(page.locator("#chosen li")).to_have_count(2)
    page.click("#decide")
    expect(page.locator("#status")).to_contain_text("Reject")
    page.get_by_label("Remove junit.xml").click()
    expect(page.locator("#report")).to_be_hidden()
    page.click("#decide")
    expect(page.locator("#status")).to_contain_text("Accept")


@pytest.mark.parametrize("headings", ["Name\tCost\n", ""])
def test_a_pasted_table_keeps_no_cell_of_the_old_one_and_is_read_as_a_file_is(page, headings):
    def cell(name):
        return page.get_by_label(f"modules {name}", exact=True)

    assert page.locator("input[aria-label^='modules 1 ']").nth(1).get_attribute("aria-label") == "modules 1 cost"
    cell("1 passed").fill("200")
    cell("1 name").evaluate(PASTE, f"{headings}M3\t1.200\nM2\t2,5\nM1\t0,75\n")
    expect(cell("1 name")).to_have_value("M3")
    assert [cell(name).input_value() for name in ("1 passed", "1 cost", "2 cost")] == ["", "1200", "2.5"]
    page.click("#undo")
    expect(cell("1 passed")).to_have_value("200")
