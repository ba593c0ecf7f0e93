"""The workbench, by real typing, dragging and clicking in Chromium."""

import re
import zipfile
from contextlib import ExitStack

import openpyxl
import pytest
from browsing import chromium, laptop, workbench
from playwright.sync_api import expect
from pypdf import PdfReader
from support import ROOT, written

import rpgt

MODEL = """\
# Two pumps
parameters: {λ: 0.1, μ: 2, a: 1 - λ}
clocks:
  g(t): exponential(μ)  # repair
up: [S0, S1]
transitions:
  - S0 -> S1: λ
  - S1 -> S0: g(t)
  - S1 -> S2: λ
  - S2 -> S1: g(t)
"""
PLANT = """\
units:
  A: {failure: 1, repair: 9}
  B: {failure: 1, repair: 4}
up: A or B
while_down: run
"""
expect.set_options(timeout=60_000)
pytestmark = pytest.mark.slow


class Bench:
    def __init__(self, page, path):
        self.page, self.path, self.area = page, path, page.locator("#text")

    def mtsf_is(self, text):
        expect(self.page.locator("#right:not(.outdated) #measures tr").nth(1)).to_have_text(
            f"mtsf{text}"
        )

    def type_over(self, old, new):
        start = self.area.input_value().index(old)
        self.area.focus()
        self.area.evaluate(
            "(area, ends) => area.setSelectionRange(...ends)", [start, start + len(old)]
        )
        self.page.keyboard.type(new)

    def selected(self):
        return self.area.evaluate("a => a.value.slice(a.selectionStart, a.selectionEnd)").strip()

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()

    def download(self, what, kind):
        with self.page.expect_download(timeout=200_000) as coming:
            self.page.click(f"[data-what={what}][data-kind={kind}]")
        coming.value.save_as(path := self.path.parent.parent / coming.value.suggested_filename)
        return path

    def drop(self, name, file, content):
        files = self.page.evaluate_handle(
            "([name, text]) => { const d = new DataTransfer(); "
            "d.items.add(new File([text], name)); return d; }",
            [file, content],
        )
        self.page.dispatch_event(f"[data-name='{name}']", "drop", {"dataTransfer": files})


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("outer") / "models").mkdir()
    with workbench(path := written(folder, "pumps.yaml", MODEL)) as server:
        yield server, path


@pytest.fixture
def visit(browser):
    """No script may fail, and no request may go elsewhere."""
    context, errors, requests, addresses = laptop(browser), [], [], ["data:", "blob:"]
    context.on("request", lambda request: requests.append(request.url))
    context.on("weberror", lambda error: errors.append(error.error))

    def open_page(server, path):
        addresses.append(server.address)
        (page := context.new_page()).goto(server.address)
        page.on("dialog", lambda dialog: dialog.accept())
        return Bench(page, path)

    yield open_page
    context.close()
    assert (errors, [url for url in requests if not url.startswith(tuple(addresses))]) == ([], [])


@pytest.fixture
def bench(shared, visit):
    shared[1].write_text(MODEL, "utf-8")
    opened = visit(*shared)
    opened.mtsf_is("220")  # (2λ + μ)/λ²
    return opened


@pytest.fixture
def own(visit):
    with ExitStack() as servers:
        yield lambda *path, **options: visit(
            servers.enter_context(workbench(*path, **options)), *path or [None]
        )


def test_the_measures_follow_the_typing_and_a_mistake_keeps_the_picture(bench):
    page = bench.page
    bench.type_over("μ: 2", "μ: 4")
    bench.mtsf_is("420")
    bench.type_over("S2: λ", "S2: λλx")
    expect(page.locator("#lines .wrong")).to_have_text("9")
    expect(page.locator("#outdated")).to_be_visible()
    assert page.locator("#picture .edge[tabindex]").count() == 4
    page.click("#problems button")
    assert bench.selected() == "- S1 -> S2: λλx"
    page.keyboard.type("  - S1 -> S2: 2λ")
    bench.mtsf_is("215")
    assert page.locator("#lines .wrong, #problems li").count() == 0
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")


def test_a_click_or_a_key_goes_to_the_line(bench):
    bench.page.locator("#t3 text").first.click()
    assert bench.selected() == "- S2 -> S1: g(t)"
    bench.page.click("#s0")
    assert "S0" in bench.selected()
    for _ in range(40):
        bench.page.keyboard.press("Tab")
        if bench.page.evaluate("document.activeElement.id") == "t2":
            break
    bench.page.keyboard.press("Enter")
    assert bench.selected() == "- S1 -> S2: λ"


def test_a_state_is_dragged_and_moved_by_keys(bench):
    page = bench.page
    box = page.locator("#s2").bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(x + 120, y, steps=5)
    page.mouse.up()
    expect(page.locator("#saved")).to_have_text("not saved")
    bench.mtsf_is("220")
    text = bench.area.input_value()
    kept = [line for line in text.splitlines() if "pos" not in line and line != "states:"]
    assert kept == MODEL.splitlines()
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("saved")
    places = dict(rpgt.load(bench.path).graph.nodes(data="pos"))
    assert places["S2"][0] > places["S1"][0] + 0.3
    page.locator("#s1").press("ArrowLeft")
    expect(bench.area).not_to_have_value(text)
    assert [
        line[:4] for line in set(bench.area.input_value().split("\n")) - set(text.split("\n"))
    ] == ["  S1"]
    page.keyboard.press("Control+z")
    expect(bench.area).to_have_value(text)


def test_quick_keys_add_up(bench):
    text = MODEL + "states:\n  S0: {pos: [0, 0]}\n  S1: {pos: [13, 0]}\n  S2: {pos: [0, 26]}\n"
    bench.area.fill(text)
    expect(bench.page.locator("#s2")).to_have_attribute("aria-label", re.compile("line 14"))
    bench.page.focus("#s2")
    for _ in range(5):
        bench.page.keyboard.press("ArrowRight")
    # The nearest two states are 130 points apart, and a key moves 20.
    expect(bench.area).to_have_value(text.replace("[0, 26]", "[10, 26]"))


def test_a_slider_writes_its_number(bench):
    bench.page.get_by_role("slider", name="μ").press("End")
    bench.mtsf_is("2020")
    assert bench.area.input_value() == MODEL.replace("μ: 2", "μ: 20")
    box = bench.page.get_by_role("slider", name="μ").bounding_box()
    bench.page.mouse.move(box["x"] + box["width"] - 5, y := box["y"] + box["height"] / 2)
    bench.page.mouse.down()
    bench.page.mouse.move(box["x"] - 20, y, steps=30)
    bench.page.mouse.up()
    bench.mtsf_is("40")
    assert bench.area.input_value() == MODEL.replace("μ: 2", "μ: 0.2")


def test_the_tabs(bench):
    page, rows = bench.page, bench.page.locator("#result tbody tr")
    page.get_by_role("tab", name="Diagram").press("ArrowRight")
    inspector = page.frame_locator("#result iframe")
    inspector.locator("#s1").click()
    expect(inspector.locator("[data-state]:visible")).to_contain_text("(S1, S0, S1)")
    bench.press("Curve", "tab")
    page.select_option("[data-view=curve] [name=measure]", "mtsf")
    expect(rows.first).to_have_text("0.05840")
    bench.type_over("μ: 2", "μ: 4")
    expect(rows.first).to_have_text("0.051640")
    expect(page.locator("#result img")).to_have_js_property("complete", True)
    assert bench.download("tables", "csv").read_text("utf-8-sig").startswith("λ,mtsf\n0.05,16")
    bench.press("Over time", "tab")
    expect(rows.first).to_have_text("011")
    bench.press("Sensitivity", "tab")
    page.select_option("[data-view=sensitivity] [name=measure]", "mtsf")
    expect(rows.filter(has_text="μ").locator("td").nth(1)).to_have_text("100")  # 1/λ²


def test_a_plant_has_its_blocks_and_importances(bench):
    bench.area.fill(PLANT)
    bench.press("Importance", "tab")
    birnbaum = bench.page.locator("#result tbody tr", has_text="A").locator("td").nth(1)
    expect(birnbaum).to_have_text("0.2")
    bench.press("Diagram", "tab")
    bench.page.click("[id^=u1_]")
    assert bench.selected() == "B: {failure: 1, repair: 4}"


def test_records_are_dropped_on_a_parameter_and_a_clock(bench):
    page = bench.page
    bench.drop("λ", "lives.csv", "hours,censored\n" + "10,0\n30,0\n" * 5 + "50,1\n")
    expect(page.locator("#result")).to_contain_text("Read lives.csv: 11 rows")
    assert bench.area.input_value() == MODEL
    bench.press("Write “λ: 0.04” into the model")  # 10 failures in 250 hours
    bench.mtsf_is("1300")
    bench.drop("g", "../repairs.csv", (ROOT / "examples/transceiver_repairs.csv").read_text())
    page.get_by_role("button", name="Write “g: inverse_gaussian(mean=3.6065").click()
    expect(page.locator("[data-name=g]")).to_contain_text("inverse_gaussian")
    assert "# repair" in bench.area.input_value()


def test_the_drawing_and_the_tables_are_files(bench):
    assert bench.download("picture", "png").read_bytes()[1:4] == b"PNG"
    sheet = openpyxl.load_workbook(bench.download("tables", "xlsx")).worksheets[0]
    assert [cell.value for cell in sheet[2]] == ["mtsf", pytest.approx(220)]


def test_the_paper_can_be_cancelled_and_made(bench):
    page = bench.page
    page.click("[data-what=paper][data-kind=pdf]")
    expect(page.locator("#work progress")).to_be_visible()
    bench.press("Cancel")
    expect(page.locator("#notice")).to_contain_text("cancelled")
    with page.expect_download(timeout=200_000) as coming:
        page.click("[data-what=paper][data-kind=pdf]")
        bench.type_over("μ: 2", "μ: 4")
        bench.mtsf_is("420")
    assert "220" in "".join(each.extract_text() for each in PdfReader(coming.value.path()).pages)
    assert b"420" in zipfile.ZipFile(bench.download("paper", "docx")).read("word/document.xml")


def test_unsaved_text_survives_a_reload_and_a_changed_file_is_asked_about(bench):
    page, mine = bench.page, MODEL.replace("μ: 2", "μ: 4")
    bench.type_over("μ: 2", "μ: 4")
    bench.path.write_bytes(b"# theirs\r\n")
    page.reload()
    expect(bench.area).to_have_value(mine)
    bench.press("Save")
    bench.press("Cancel")
    assert bench.path.read_bytes() == b"# theirs\r\n"
    bench.press("Save")
    bench.press("Overwrite it")
    expect(page.locator("#saved")).to_have_text("saved")
    assert bench.path.read_bytes() == mine.replace("\n", "\r\n").encode()


def test_a_file_that_changes_on_disk_is_shown_or_told_of(bench):
    bench.path.write_text(MODEL.replace("μ: 2", "μ: 4"), "utf-8")
    bench.page.evaluate("dispatchEvent(new Event('focus'))")
    bench.mtsf_is("420")
    bench.type_over("μ: 4", "μ: 5")
    bench.path.write_text(MODEL, "utf-8")
    bench.page.evaluate("dispatchEvent(new Event('focus'))")
    expect(bench.page.locator("#notice")).to_contain_text("Save will ask")
    bench.mtsf_is("520")


def test_an_example_is_not_saved_over_the_users_model(bench):
    page = bench.page
    bench.press("Examples…")
    page.get_by_role("button", name="series with standby").click()
    bench.mtsf_is("99.69604863")
    page.reload()
    bench.mtsf_is("99.69604863")
    bench.press("Save")
    expect(page.locator("#naming input")).to_have_value("series_with_standby.yaml")
    page.keyboard.press("Escape")
    assert bench.path.read_text("utf-8") == MODEL
    bench.press("Undo")
    bench.type_over("μ: 2", "μ: 4")
    bench.press("Save")
    expect(page.locator("#saved")).to_have_text("saved")
    assert "μ: 4" in bench.path.read_text("utf-8")


def test_a_tab_keeps_its_file_when_another_saves_under_a_new_name(visit, tmp_path):
    with workbench(path := written(tmp_path, "pumps.yaml", MODEL)) as server:
        first, second = visit(server, path), visit(server, path)
        expect(first.area).to_have_value(MODEL)
        expect(second.area).to_have_value(MODEL)
        first.type_over("μ: 2", "μ: 4")
        second.type_over("μ: 2", "μ: 5")
        first.press("Save as…")
        first.page.keyboard.press("Enter")
        expect(first.page.locator("#title")).to_have_text("pumps 2.yaml")
        for each, title, text in ((first, "pumps 2.yaml", "μ: 4"), (second, "pumps.yaml", "μ: 5")):
            each.page.reload()
            expect(each.area).to_have_value(MODEL.replace("μ: 2", text))
            expect(each.page.locator("#title")).to_have_text(title)


def test_a_typed_value_is_the_middle_of_its_slider_and_its_curve(bench):
    page = bench.page
    bench.press("Curve", "tab")
    page.select_option("[data-view=curve] [name=measure]", "mtsf")
    bench.type_over("λ: 0.1", "λ: 1")
    expect(page.locator("#result tbody tr").first).to_have_text("0.512")
    page.get_by_role("slider", name="λ").press("End")
    expect(bench.area).to_have_value(MODEL.replace("λ: 0.1", "λ: 10"))


def test_a_refusal_goes_with_the_next_change(bench):
    bench.type_over("S2: λ", "S2: x")
    bench.page.get_by_role("slider", name="μ").press("End")
    expect(bench.page.locator("#notice")).to_contain_text("The text was not changed")
    bench.type_over("S2: x", "S2: λ")
    expect(bench.page.locator("#notice")).to_be_hidden()


def test_a_large_drawing_can_be_read_at_its_full_size(bench):
    units = "".join(f"  u{n}: {{failure: 1, repair: 9}}\n" for n in range(50))
    bench.area.fill(f"units:\n{units}while_down: run\n")
    bench.mtsf_is("0.02")
    block = bench.page.locator("[id^=u49_]")
    assert block.bounding_box()["height"] < 10
    bench.page.get_by_label("Full size").check()
    assert block.bounding_box()["height"] > 30
    block.click()
    assert bench.selected().startswith("u49:")


def test_users_text_stays_text(bench):
    text = "<img src=x onerror=document.title=1></script>"
    bench.area.fill(f"name: '{text}'\n{MODEL}states:\n  S0: '{text}'\n")
    expect(bench.page.locator("#s0")).to_contain_text("<img")
    bench.area.fill(f"{MODEL}'{text}': 1\n")
    expect(bench.page.locator("#problems")).to_contain_text(text)
    assert (bench.page.locator("img").count(), bench.page.title()) == (0, "pumps.yaml")


def test_a_workbook_is_saved_as_text_under_a_new_name(own, tmp_path):
    rpgt.save(system := rpgt.example("series_with_standby"), path := tmp_path / "book.xlsx")
    before, taken = path.read_bytes(), written(tmp_path, "book.yaml", "theirs")
    bench = own(path)
    expect(bench.page.locator("#notice")).to_contain_text("book.xlsx is shown as text")
    bench.press("Save")
    bench.page.keyboard.press("Enter")
    expect(bench.page.locator("#naming")).to_contain_text("there is a file book.yaml already")
    bench.page.fill("#naming input", "mine")
    bench.page.keyboard.press("Enter")
    expect(bench.page.locator("#saved")).to_have_text("saved")
    assert rpgt.load(tmp_path / "mine.yaml") == system
    assert (path.read_bytes(), taken.read_text()) == (before, "theirs")


def test_with_no_file_it_offers_the_examples(own, tmp_path):
    bench = own(cwd=tmp_path)
    bench.page.get_by_role("button", name="series with standby").click()
    bench.mtsf_is("99.69604863")
