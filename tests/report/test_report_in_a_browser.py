import csv
import itertools
import math
import re
import shlex
from pathlib import Path

import pytest
from helpers import case_tables, file, random_network, use, write_network

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parents[1]
MAP = "[data-part=map] > svg"
# Where on the screen each bus or branch that is in view lies.
SPOTS = """(isBranch) => {
    const { left, top } = explorer.map.svg.getBoundingClientRect();
    const own = [...explorer.map.targets].filter(([item]) => "ends" in item === isBranch);
    return Object.fromEntries(own.map(([item, [x, y]]) => [item.name, [left + x, top + y]]));
}"""
BOXES = "(elements) => elements.map((element) => element.getBoundingClientRect().toJSON())"
RED = "#d42a2a"


def opened(dnrc, page, *arguments):
    """Returns the list that will hold whatever a report must never cause."""
    outcome, events = dnrc("report", *arguments), []
    assert outcome.status == 0, outcome.err
    page.goto(Path("report.html").resolve().as_uri(), wait_until="commit")
    for event in ("dialog", "pageerror", "request"):
        page.on(event, events.append)
    page.wait_for_selector("main[data-shown]")
    return events


def spots(page, *, of_branches=False):
    page.locator(MAP).scroll_into_view_if_needed()
    return page.evaluate(SPOTS, of_branches)


def hover(page, name, *, of_branches=False):
    page.mouse.move(*spots(page, of_branches=of_branches)[name])
    return page.locator("[data-part=map] .tip:visible div").all_text_contents()


def cells(page, selector, column):
    return page.locator(f"{selector} td:nth-child({column})").all_text_contents()


def test_the_report_is_whole_and_names_stay_text(dnrc, spec, page):
    buses, branches, sources = case_tables("civanlar14")
    names = {3: "<img src=x onerror=alert(1)>", 4: r"$\nope$ & </svg>", 5: "Süd 北"}
    names |= {6: "</script><!--", 7: "<i>&lt;%{x}</i>", 8: "<u href='x'>y</u>"}
    formula = "=1+1<script>alert(2)</script>"
    network = write_network(
        "net",
        [(names.get(bus, bus), p, q) for bus, p, q in buses],
        [
            (formula if k == 7 else k, names.get(a, a), names.get(b, b), *rest)
            for k, a, b, *rest in branches
        ],
        sources,
        base_kv=23,
    )
    lines = 'name = "<i>own</i>"', "seeds = 1..4", "sweep { search = [qite, descent] }"
    path = spec(use("civanlar14"), network, "window { count = 2, ties = 2 }", *lines)
    runs = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    events = opened(dnrc, page, "--figures", "png", "--csv", "t.csv")
    assert page.locator("h1").text_content() == "<i>own</i>"
    assert page.locator("script").count() == 3  # the answer, the network, and the code
    assert all(svg.bounding_box()["height"] > 100 for svg in page.locator("figure svg").all())
    for name in names.values():
        assert name in page.locator(MAP).text_content()
        assert hover(page, name)[0] == f"bus {name}"
    assert hover(page, formula, of_branches=True)[0] == f"switch {formula}"
    page.get_by_label("Find a bus or branch").fill("<")
    assert f"bus {names[3]}" in page.locator("[data-part=suggestions] button").all_text_contents()
    assert f"open {formula}" in cells(page, ".order", 2)
    assert "window boundaries" in page.locator("figure.loss").text_content()
    assert "optimum: 466.13 kW" in page.locator("figure.loss").text_content()
    assert (page.locator("img, i, u").count(), events) == (0, [])

    figures = {path.name: path.read_bytes()[:4] for path in Path("png").iterdir()}
    assert figures == {
        f"{n}.png": b"\x89PNG" for n in ("comparison", "loss", "rank", "mass", "voltage", "network")
    }
    dnrc("export", "last", "--csv", "plan.csv")
    trace, plan = (
        list(csv.reader(Path(n).read_text("utf-8-sig").splitlines())) for n in ("t.csv", "plan.csv")
    )
    assert len(trace) == 1 + sum(run["solves"] for run in runs)
    assert not any(cell.startswith("=") for row in trace + plan for cell in row)
    assert f"'{formula}" in [row[2] for row in plan]


def test_every_outage_opens_and_the_page_fits_a_tablet_and_paper(dnrc, spec, page):
    lines = 'network = case("civanlar14")', "search = descent", "sweep { outage = each }"
    path = spec(*lines, "limits.voltage = 0.97 pu .. 1.05 pu")
    runs = dnrc("run", path, "--json", "--no-mlflow").json["runs"]
    page.set_viewport_size({"width": 768, "height": 1024})
    events = opened(dnrc, page)
    runs.sort(key=lambda run: len(run["unserved"]))
    assert page.locator("#overview tbody a").count() == 13 and len(runs[-1]["unserved"]) > 1
    for run in runs[::4]:
        page.locator(f"#overview tr:has([href='#run-{run['id']}']) td").last.click()
        page.wait_for_selector(f"main[data-shown='run-{run['id']}']")
        assert cells(page, ".order", 2)[0] == f"open {run['outage'][0]}"
        largest = sorted(run["unserved"], key=lambda each: -each["load_kw"])
        expected = [f"{each['bus']} {each['load_kw']:,.2f} kW" for each in largest]
        assert page.locator(".unserved li").all_text_contents() == expected
        failed, dead = page.evaluate(
            "[[...explorer.state.failed], [...explorer.state.dead].filter((x) => !x.ends)]"
            ".map((items) => items.map((item) => item.name))"
        )
        assert (failed, set(dead)) == (run["outage"], {each["bus"] for each in largest})
    page.get_by_role("button", name="Before").click()
    assert page.locator(f"{MAP} [stroke='{RED}']").count() > 0  # bus 5 is at 0.9693 pu
    assert hover(page, "5")[1:3] == ["0.9693 pu", "limits 0.97 to 1.05 pu"]
    assert [hover(page, bus)[-1] == "outside its limits" for bus in "56"] == [True, False]
    assert "close first" not in page.locator("main").text_content()
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    lines_in = "(cells) => cells.map((cell) => { const range = new Range(); "
    lines_in += "range.selectNodeContents(cell); return range.getClientRects().length; })"
    assert set(page.locator("#overview td.figure").evaluate_all(lines_in)) == {1}

    page.set_viewport_size({"width": 688, "height": 940})  # what A4 and Letter both have room for
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("button:visible, input:visible, select:visible").count() == 0
    unsplit = "(parts) => parts.map((part) => getComputedStyle(part).breakInside)"
    assert page.locator(".explorer > div").evaluate_all(unsplit) == ["avoid", "avoid"]
    boxes = page.locator(".explorer > div, .explorer path").evaluate_all(BOXES)
    assert all(box["right"] <= 688 and box["height"] < 940 for box in boxes)
    cut_off = "(boxes) => boxes.some((box) => box.scrollHeight > box.clientHeight + 1)"
    assert not page.locator(".scroll").evaluate_all(cut_off) and not events


def test_a_point_of_a_trade_off_is_picked_and_its_command_works(dnrc, spec, page):
    path = spec('network = case("ieee33")', "search = descent", "tradeoff = operations")
    (run,) = dnrc("run", path, "--json", "--no-mlflow", "--store", "my store").json["runs"]
    opened(dnrc, page, "--no-rank", "--store", "my store")
    assert "This is point 5 of 5" in page.locator("nav").text_content()
    page.locator("#tradeoff tbody tr").nth(1).click()
    page.wait_for_selector("main[data-shown$=point-2]")
    loss = f"{run['front'][1]['loss_kw']:.2f} kW"
    assert "This is point 2 of 5" in page.locator("nav").text_content()
    assert all(loss in page.locator(x).text_content() for x in (".headline", "[data-part=status]"))
    assert [cell.split()[0] for cell in cells(page, ".order", 2)] == ["close", "open"]
    command = shlex.split(page.locator("#decision code").text_content())
    assert command[3:5] == ["--point", "2"] and dnrc(*command[1:]).status == 0
    page.go_back()
    page.wait_for_selector(f"main[data-shown='run-{run['id']}']")


def test_a_bus_and_a_line_are_found_as_opendss_spells_them(dnrc, search, page):
    extra = "New Line.Spur bus1=b bus2=MillLane linecode=three length=0.1"
    Path("m.dss").write_text(f'Redirect "{TESTS / "feeders/town.dss"}"\n{extra}\nCalcV\n')
    search(file("m.dss"), "search = distop")
    opened(dnrc, page, "--no-rank")
    for typed, expected in {
        "lllan": "bus MillLane",
        "Line.SPUR": "line Spur",
        "?": "No bus",
    }.items():
        page.get_by_label("Find a bus or branch").fill(typed)
        assert page.locator("[data-part=suggestions]").text_content().startswith(expected)


def test_a_large_map_is_explored_by_mouse_and_by_touch(dnrc, search, page):
    buses, branches, sources = random_network(1, buses=1200, ties=4)
    buses = [(bus, p / 200, q / 200) for bus, p, q in buses]
    branches = [(f"sw{k}", a, b, r / 10, x / 10, tie, 30) for k, a, b, r, x, tie in branches]
    network = write_network("net", buses, branches, sources, extra_columns=["rating_a"])
    run = search(network, "search = descent", "limits.voltage = 0.9 pu .. 1.1 pu")
    events, status = opened(dnrc, page, "--no-rank"), page.locator("[data-part=status]")
    assert f"loss {run['loss_kw']:.2f} kW" in status.text_content()
    assert page.locator(f"{MAP} [stroke='{RED}']").count() == 0  # all keeps its limits

    marks = [spots(page, of_branches=True)[name] for name in run["open"] + run["to_close"]]
    labels = page.locator(f"{MAP} text").evaluate_all(BOXES)
    assert len(labels) == len(marks)
    for box, (x, y) in itertools.product(labels, marks):
        assert not (
            box["left"] - 5 < x < box["right"] + 5 and box["top"] - 5 < y < box["bottom"] + 5
        )

    def scrolls_without_zooming(gesture):
        page.mouse.move(*spots(page, of_branches=True)[run["open"][0]])
        top = page.evaluate("scrollY")
        gesture()
        page.wait_for_function("(top) => scrollY !== top", arg=top)
        assert page.evaluate("explorer.map.zoom") == 1

    def touch(*paths):
        for kind, fingers in zip(["touchStart", *["touchMove"] * 9], zip(*paths)):
            points = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(fingers)]
            device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def middle():
        box = page.locator(MAP).bounding_box()
        return box["y"] + box["height"] / 2

    scrolls_without_zooming(lambda: page.mouse.wheel(0, 40))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_function("() => explorer.map.zoom > 1.2")
    page.get_by_label("Show all").click()
    device = page.context.new_cdp_session(page)
    device.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    touch(*([(700 + side * gap, middle()) for gap in (50, 100, 150)] for side in (-1, 1)))
    page.wait_for_function("() => explorer.map.zoom > 2.5")
    page.get_by_label("Show all").click()
    scrolls_without_zooming(lambda: touch([(700, middle() + down) for down in (0, 30, 60, 60)]))

    step = run["switching_plan"][0]
    page.get_by_label("Find a bus or branch").fill(step["open"].upper())
    page.keyboard.press("Enter")
    assert hover(page, step["open"], of_branches=True)[::2][:2] == [
        f"switch {step['open']}",
        "open",
    ]
    page.get_by_role("button", name="Before").click()
    assert f"loss {run['default_loss_kw']:.2f} kW" in status.text_content()
    in_view = spots(page)
    assert 5 < len(in_view) < 200
    for name, spot in list(in_view.items())[:: math.ceil(len(in_view) / 8)]:
        page.mouse.move(*spot)
        assert re.match(
            rf"(bus|source) {name}\d\.\d+ pu", page.locator(".tip").first.text_content()
        )

    for number, step in enumerate(run["switching_plan"][:3], 1):
        page.get_by_label("Next step").click()
        assert status.text_content().startswith(f"Step {number}: close {step['close']}")
        assert {step["close"], step["open"]} <= spots(page, of_branches=True).keys()
    page.get_by_label("Colour by").select_option("loading")
    assert "% loading" in page.locator("[data-part=legend]").text_content() and not events
