"""From a keystroke in Chromium to the new drawing and measures, beside the two calls alone."""

import statistics
import tempfile
from pathlib import Path

from browsing import chromium, laptop, workbench
from families import cold_standby
from timing import best, check

import rpgt

PAUSE, KEYSTROKES = 0.3, 15
WATCH = """() => {
  let pressed;
  addEventListener("keydown", () => (pressed = performance.now()));
  window.times = [];
  new MutationObserver(() => requestAnimationFrame(() => times.push(performance.now() - pressed)))
    .observe(document.querySelector("#measures"), { childList: true });
}"""


def run():
    """Each keystroke changes the last digit of a rate. The medians count."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.yaml")
        rpgt.save(cold_standby(12, "λ", "weibull(2, 1)", parameters={"λ": 0.55}), path)

        def alone(system):
            return rpgt.draw(system).to_bytes("svg"), rpgt.solve(system)

        systems = [rpgt.load(path) for _ in range(KEYSTROKES)]
        calls = statistics.median(best(lambda each=each: alone(each), 1)[0] for each in systems)
        with workbench(path) as server, chromium() as browser:
            (page := laptop(browser).new_page()).goto(server.address)
            page.wait_for_selector("#measures table")
            page.evaluate(WATCH)
            place = page.input_value("#text").index("0.55") + 3
            for count in range(KEYSTROKES):
                page.locator("#text").evaluate("(a, n) => a.setSelectionRange(n, n + 1)", place)
                page.press("#text", str(1 + count % 4))
                page.wait_for_function("count => times.length > count", arg=count, polling=100)
            whole = statistics.median(page.evaluate("times")) / 1000
    check(
        f"{len(systems[0].states)} states: {whole:.3f} s from the key, and {calls:.3f} s alone. "
        f"Beyond {PAUSE} s that is {(whole - PAUSE) / calls:.1f} times (target: at most 2)",
        whole - PAUSE <= 2 * calls,
    )
