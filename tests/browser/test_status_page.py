"""The live status page."""

import contextlib

from support.content import MIB, content, publish
from support.wire import BlockStream


def test_the_page_follows_a_download_and_outlives_the_server(browser, server, served):
    publish(served / "<b>big", content(MIB) * 32)
    browser.open(server.url())
    browser.find("#status").click()
    browser.wait_for("#idle", "Nobody is downloading")

    with contextlib.closing(BlockStream(server, "/%3Cb%3Ebig")) as stream:
        stream.take(1)
        assert browser.wait_for(".file h2", "big") == "<b>big"
        browser.wait_for(".client .address", "127.0.0.1")
        assert browser.find(".client .map .all").get_attribute("d")
        stream.finish()
    browser.wait_for(".file .sent .amount", "32.0 MiB")
    browser.wait_for(".facts", "0 downloads")
    assert browser.texts(".client") == []

    server.stop()
    browser.wait_for("#problem", "No news from the server")
    server.start()
    browser.wait_for("#idle", "Nobody is downloading")
    assert browser.texts("#problem") == []


def test_no_rate_is_shown_before_there_are_two_readings(browser, server):
    holding = browser.command("Page.addScriptToEvaluateOnNewDocument", source="""
        const ask = fetch;
        let asked = 0;
        const gate = new Promise((resolve) => { window.goOn = resolve; });
        window.fetch = (...request) => (asked++ ? gate : Promise.resolve())
          .then(() => ask(...request));""")
    try:
        browser.open(server.url(".circus/status"))
    finally:
        browser.command("Page.removeScriptToEvaluateOnNewDocument", **holding)
    browser.wait_for("#idle", "Nobody is downloading")
    assert browser.texts("#send-rate, #read-rate") == ["…", "…"]
    browser.run("goOn()")
    browser.wait_for("#send-rate", "0 B/s")


def test_the_page_shows_who_supplied_a_swarm(browser, start_server, served, fleet):
    publish(served / "file", content(4 * MIB))
    server = start_server("--limit-rate", "16M")
    for _ in range(2):
        fleet.seed(server.url("file"))
    browser.open(server.url(".circus/status"))
    browser.wait_for(".swarm-facts", "Swarm of 2 clients")
    assert browser.texts(".members .share") == ["100%", "100%"]
    assert "0 B from peers" not in browser.texts(".swarm-facts")[0]
