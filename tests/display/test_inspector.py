"""The inspector, by real clicks and keys in Chromium."""

from families import diagram
from playwright.sync_api import sync_playwright
from support import ROOT, cli, program

import rpgt


def lit(page, kind="lit"):
    return sorted(page.locator(f".node.{kind}").evaluate_all("all => all.map(each => each.id)"))


def test_states_circuits_and_base_states(tmp_path, series):
    cli("circuits", ROOT / "examples/series_with_standby.yaml", "-o", path := tmp_path / "a.html")
    hostile = "</script><img src=x onerror=\"document.title='run'\"> $x"
    other = rpgt.inspector(diagram([(hostile, 1, 1), (1, hostile, 2)], [1], name=hostile))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome")
        )
        page, requests = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.click("#s4")
        buttons = page.locator("[data-state]:visible tr").first.locator("button")
        assert buttons.all_inner_texts() == [str(each) for each in rpgt.circuits(series, 4).primary]
        page.locator("[data-state]:visible").get_by_text("(4, 5, 4)").hover()
        assert lit(page) == ["s4", "s5"] and page.locator(".edge.lit").count() == 2
        assert f"p(4,5)·p(5,4) = {0.005 / 0.815:.6g}" in page.inner_text("#weight")
        page.locator("[data-base]:visible").get_by_text("(0, 2, 4)", exact=True).hover()
        assert lit(page) == ["s0", "s2", "s4"] and lit(page, "loop") == ["s3", "s5"]
        carried = page.inner_text("#weight")
        assert f"L(2) of (2, 3, 2): 1 − L(2) = {1 - 0.01 / 0.815:.6g}" in carried
        assert "p(0,2)·p(2,4)/(1 − L(2))/(1 − L(4))" in carried
        assert "a B a'" in page.locator("#s4").text_content()
        measures, factors = (
            page.locator(f"[data-base]:visible {each}") for each in (".table", ".factors")
        )
        before = measures.inner_text(), factors.inner_text()
        page.select_option("#base", label="2 (a B A')")
        assert measures.inner_text() == before[0] and factors.inner_text() != before[1]
        assert f"{rpgt.path_factors(series, 2)[0]:.6g}" in factors.inner_text()
        assert "ties with 0, which is the initial state" in page.inner_text("main")
        page.mouse.move(0, 0)
        page.focus("#s6")
        page.keyboard.press("Enter")
        page.keyboard.press("Tab")
        assert page.inner_text("[data-state]:visible h2") == "Circuits at state 6 (A b a')"
        assert lit(page) == ["s5", "s6"]
        page.set_content(other._repr_html_())
        frame = page.frame_locator("iframe")
        frame.locator("#s1").click()
        assert frame.locator("h1").inner_text() == hostile and frame.locator("img").count() == 0
        browser.close()
    assert requests == [path.as_uri()]
