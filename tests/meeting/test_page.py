import shutil

import pytest
from playwright.sync_api import expect

from tests.services.browser import chromium

PLAYING = "[...document.querySelectorAll('audio')].filter(a => !a.paused).map(a => a.src)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        yield context


def test_the_page_shows_everyone_and_plays_a_turn_alone(browser, meeting, voices):
    page, requests, faults = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.goto((voices / "index.html").as_uri())
    assert page.locator("tbody a").all_inner_texts() == [person.name for person in meeting.people]
    assert page.locator("img").count() == 0
    assert sum(int(t[:-1]) for t in page.locator(".share").all_inner_texts()) == pytest.approx(
        100, abs=2
    )
    first, second, third = (each.bounding_box() for each in page.locator("svg .person").all())
    assert first["x"] < third["x"] and second["y"] < third["y"]  # as they sit, with y up

    page.evaluate(
        """window.heard = [];
        for (const kind of ["play", "pause"])
          addEventListener(kind, ({target: t}) => heard.push([t.src, t.currentTime]), true)"""
    )
    turn = meeting.people[0].turns[1]
    page.locator(".lane").first.locator(".turn").nth(1).click()
    page.wait_for_function("() => heard.length == 2")
    (source, start), (_, end) = page.evaluate("heard")
    assert source == (voices / "img_src_x_onerror_alert_1_a_b.flac").as_uri()
    assert turn.start - 0.3 < start < turn.end < end
    assert page.evaluate(PLAYING) == []
    assert all(url.startswith(("file:", "data:")) for url in requests)
    assert faults == []


def test_a_missing_voice_is_named_and_a_phone_needs_no_scrolling(browser, voices, tmp_path):
    page = browser.new_page()
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(shutil.copy(voices / "index.html", tmp_path / "index.html").as_uri())
    page.locator(".turn").last.click()
    expect(page.get_by_role("status")).to_contain_text("Cannot play person-3.flac", timeout=30_000)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
