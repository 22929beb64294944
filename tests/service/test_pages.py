"""The service's pages in a real browser."""

import shlex
import time

import pytest

from tests.support.command import finish, llm_uq, spawn
from tests.support.server import choice, error, kind_of, prompt_of, reply
from tests.support.service import in_front_of
from tests.support.traffic import QUICK, Boxes, send

pytestmark = pytest.mark.slow


def label_by_keys(page, count):
    for _ in range(count):
        page.wait_for_function("!isBusy && queue.length")
        page.keyboard.press("r" if page.inner_text(".answer") == "Red." else "w")
    page.wait_for_function("!isBusy")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_from_traffic_to_labels_a_calibration_a_worse_model_and_the_alarm(serve, browser, tmp_path):
    server, flags = serve(Boxes()), ["--record", tmp_path / "t.db"]
    page = browser.new_context(bypass_csp=True).new_page()  # the test's own waits are evaluated text
    with in_front_of(server, *QUICK, *flags, LLM_UQ_ADMIN_KEY="owners") as running:
        send(running, range(1, 121), "shop")
        running.ask("<img src=x onerror=alert(1)> box 2?", app="shop")
        page.goto(running.url.replace("/v1", "/review"))
        page.fill("#token", "owners")
        page.keyboard.press("Enter")
        shown = page.inner_text("#exchange:has(.answer)")
        page.keyboard.type("csure?\n")
        page.reload()
        assert (page.inner_text("#exchange:has(.answer)"), page.input_value("#comment")) == (shown, "sure?")
        assert not {"consistent", "doubtful"} & set(page.inner_text("main").split())
        for key, counted in (
            ("s", "0 labels, 1 skipped"),
            ("u", "0 labels, 0 skipped"),
            ("w", "1 label,"),
            ("u", "0 labels"),
        ):
            page.keyboard.press(key)
            page.wait_for_selector(f"#progress :text('{counted}')")
        assert page.inner_text("#exchange") == shown and fits_a_phone(page)
        label_by_keys(page, 80)
        page.wait_for_selector("#progress :text('80 labels')")
        command = shlex.split(page.inner_text("#progress pre"))
    finish(spawn(*command[1:], cwd=tmp_path))
    with in_front_of(server, *flags, "--calibration", tmp_path / "shop.json") as running:
        assert {found["verdict"] for found in send(running, range(200, 320, 2), "shop", day=2)} == {
            "accepted"
        }
        page.goto(running.url.replace("/v1", "/review"))
        label_by_keys(page, 30)
        page.click("nav >> text=Dashboard")
        page.wait_for_selector(":text('The promise holds')")
        server.script.worse = 0.8
        send(running, range(400, 700, 2), "shop", day=3)
        page.click("nav >> text=Review")
        label_by_keys(page, 45)
        page.click("nav >> text=Dashboard")
        page.wait_for_selector(":text('The promise is broken')")
        page.fill("#search", "box onerror")
        page.click("#list summary:has-text('<img')")
        assert "agree" in page.inner_text("#list .verdict") and not page.query_selector("img")
        assert len(page.query_selector_all("svg")) == 3 and fits_a_phone(page)
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#erase")
        page.wait_for_selector(":text('1 exchange erased')")
        assert not running.call("/v1/exchanges?search=onerror")[1]["data"]

        send(running, range(700, 800, 2), "shop", day=4)
        server.script.worse = 0
        page.click("nav >> text=Review")
        page.click(":text('I have repaired it')")
        page.wait_for_selector(":text('Nothing is left')")
        send(running, range(800, 940, 2), "shop", day=5)
        page.reload()
        page.dblclick("#right")
        page.wait_for_selector("#progress :text('have 1 label.')")
        label_by_keys(page, 59)
        page.wait_for_selector("#progress :text('have 60 labels')")
        page.wait_for_timeout(1000)  # the figures follow the next draw
        command, restart = (shlex.split(page.inner_text(f"#progress {each}")) for each in ("pre", "code"))
    finish(spawn(*command[1:], cwd=tmp_path))
    with in_front_of(server, *flags, restart[0], tmp_path / restart[1]) as running:
        assert send(running, [2], "shop")[0]["accepted"]
        assert running.call("/v1/status")[1]["apps"]["shop"]["max_error"] <= 0.12


@pytest.mark.parametrize("kind", [[], ["--kind", "short"]])
def test_the_pages_commands_cover_both_text_and_tool_calls(serve, browser, tmp_path, kind):
    tools = [{"type": "function", "function": {"name": "paint", "parameters": {"type": "object"}}}]
    call = {
        "role": "assistant",
        "tool_calls": [{"function": {"name": "paint", "arguments": '{"wet": true}'}}],
    }

    def script(asked):
        calling = {"message": call, "finish_reason": "tool_calls"}
        return {"choices": [calling if "Paint" in prompt_of(asked) else choice("Red.")] * asked.get("n", 1)}

    def ask(running, count):
        texts = (f"{verb} box {n}." for n in range(count) for verb in ("Paint", "Describe"))
        return [running.ask(text, tools=tools, app="shop") for text in texts]

    server, flags = serve(script), ["--samples", 3, *kind, "--record", tmp_path / "t.db"]
    page = browser.new_context(bypass_csp=True).new_page()
    with in_front_of(server, *flags) as running:
        ask(running, 30)
        page.goto(running.url.replace("/v1", "/review"))
        for _ in range(60):
            page.wait_for_function("!isBusy && queue.length")
            page.keyboard.press("r")
        page.wait_for_selector("#progress :text('60 labels')")
        page.wait_for_timeout(1000)  # the figures follow the next draw
        commands, restart = (
            page.locator("#progress pre").all_inner_texts(),
            page.inner_text("#restart").split(),
        )
    for command in commands:
        finish(spawn(*shlex.split(command)[1:], cwd=tmp_path))
    restart = [tmp_path / each if each.endswith(".json") else each for each in restart]
    with in_front_of(server, *flags, *restart) as running:
        assert [found["why"] for found in ask(running, 1) if not found["accepted"]] == []
        page.goto(running.url.replace("/v1", "/dashboard"))
        page.wait_for_selector(".verdict")
        assert page.locator("#apps .verdict").count() == len(commands)


def test_each_failure_of_the_first_page_names_its_cure(serve, browser):
    def script(asked):
        prompt = prompt_of(asked)
        if "max_tokens" in asked and "modern" in prompt:
            return error(400, "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead.")
        if "samples" in prompt and kind_of(asked) == "samples":
            return error(400, "No.")
        replies = {"empty": {"choices": []}, "poor": error(429, "You are out of credit.")}
        return next((each for word, each in replies.items() if word in prompt), None) or reply(asked)

    server, page = serve(script), browser.new_page()
    with in_front_of(server, *QUICK, LLM_UQ_API_KEY="callers") as running:
        page.goto(running.url.removesuffix("/v1"))
        for key, said in (("ключ", "a character that no key"), ("other", "That key is wrong. Type")):
            page.fill("#token", key)
            page.keyboard.press("Enter")
            page.wait_for_selector(f"#status:has-text('{said}')")
        page.fill("#token", "callers")
        page.keyboard.press("Enter")
        page.select_option("#kind", "structured")
        for question, awaited in {
            "An empty one?": "#status:has-text('without an answer')",
            "A poor one?": "#status:has-text('Top it up')",
            "A modern one?": "#verdict",
            "One without samples?": ".warning:has-text('samples failed')",
        }.items():
            page.fill("#question", question)
            page.dblclick("#ask", delay=0)
            page.wait_for_selector(awaited)
            page.wait_for_selector("#cancel", state="hidden")
        assert (
            "JSON" in prompt_of(server.requests[-1]) and page.evaluate("document.activeElement.id") == "ask"
        )
        page.click("#out")
        page.wait_for_selector("#locked")


def test_the_first_page_asks_as_a_runs_calibration_did(serve, configure, tmp_path, request):
    def script(asked):
        prompt = prompt_of(asked)
        time.sleep(20 * ("hang" in prompt))
        if "much" in prompt and asked["max_tokens"] < 400:
            return {"choices": [choice("It is", finish="length")] * asked.get("n", 1)}
        return error(401, "No.") if "refuse" in prompt else reply(asked)

    server = serve(script)
    llm_uq("run", configure(server.url, count=80, system="Be brief."))
    llm_uq("calibrate", tmp_path / "run", "--max-error", 0.4)
    page = request.getfixturevalue("browser").new_page()

    def ask(question, awaited):
        page.fill("#question", question)
        page.click("#ask")
        return page.inner_text(awaited)

    with in_front_of(
        server, "--model", "scripted", "--calibration", tmp_path / "run/calibration.json", "--background"
    ) as running:
        page.goto(running.url.removesuffix("/v1"))
        assert ask("What colour is box 200?", "#verdict").startswith("Accepted")
        assert "400 tokens" in ask("Say much of box 2.", ".warning")
        page.click(".warning button")
        assert "does not cover" in page.inner_text("#verdict") and not page.query_selector(".warning")
        assert "--api-key-env" in ask("Please refuse.", "#status:has-text('message')")
        ask("Please hang.", "#status:has-text('1 s')")
        page.click("#cancel")
        page.wait_for_selector("#status:has-text('Cancelled')")
        server.die()
        assert "--base-url" in ask("Box 2?", "#status:has-text('reached')")
