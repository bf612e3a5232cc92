"""Servers that know nothing of Circus."""

import pytest

from support import get as exits
from support.content import BLOCK, content, root_of
from support.get import get, names_in

DATA = content(5 * BLOCK + 3)


@pytest.mark.parametrize("has_length", [True, False])
@pytest.mark.parametrize("size", [0, 1, BLOCK, len(DATA)])
def test_it_says_that_nothing_was_verified(size, has_length, start_web_server, downloads):
    headers = {"Content_Length": size} if has_length else {}
    web = start_web_server(lambda request: request.reply(
        200, DATA[:size], Last_Modified="Sun, 06 Nov 1994 08:49:37 GMT", **headers))
    done = get(web.url("f"), "-d", downloads)
    assert (downloads / "f").read_bytes() == DATA[:size]
    assert (downloads / "f").stat().st_mtime == 784111777
    assert (done["root"], done["verified"]) == (root_of(DATA[:size]), False)
    assert "NOT verified" in done.messages


def test_a_root_verifies_it(start_web_server, downloads):
    url = start_web_server(lambda request: request.reply(200, DATA)).url("f")
    get(url, "-d", downloads, "--root", "ab" * 32, code=exits.WRONG_ROOT)
    assert names_in(downloads) == []
    assert get(url, "-d", downloads, "--root", root_of(DATA))["verified"]


def test_a_short_response_is_not_the_file(start_web_server, downloads):
    bodies = [DATA[:-1], DATA[::-1] + b"a longer version"]
    lengths = [len(DATA), 2 * len(DATA)]

    def answer(request):
        request.reply(200, bodies.pop() if bodies else DATA,
                      Content_Length=lengths.pop() if lengths else len(DATA))

    done = get(start_web_server(answer).url("f"), "-d", downloads)
    assert done.messages.count("closed before the end") == 2
    assert (downloads / "f").read_bytes() == DATA
