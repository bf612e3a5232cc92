"""Ranges, resuming and their traps, against a real nginx."""

import gzip
import hashlib
import signal

import pytest

from support import get as exits
from support.content import BLOCK, LONG_AGO_NS, MIB, content, publish, root_of
from support.get import Get, blocks_in, get, names_in, overwrite, partial_of
from support.programs import wait_until

DATA = content(6 * MIB + 77)
NEW = content(len(DATA), seed=1)
LATER_NS = LONG_AGO_NS + 10**10
# A response gives four blocks and then next to nothing; a range gives next to nothing.
STUCK = """limit_rate 1k; sendfile on;
           set $free 1100k; if ($http_range) { set $free 0; } limit_rate_after $free;"""
HELD = 4


@pytest.fixture
def target(served, downloads):
    publish(served / "f", DATA)
    return downloads / "f"


def start_stuck(nginx, target):
    client = Get(nginx.url("f"), "-o", target)
    wait_until(lambda: len(blocks_in(partial_of(target), DATA)) >= HELD, "the first blocks")
    return client


@pytest.fixture
def interrupted(start_nginx, target):
    """The nginx from which an earlier run left HELD blocks."""
    nginx = start_nginx(STUCK)
    start_stuck(nginx, target).stop(signal.SIGINT)
    nginx.restart()
    return nginx


def finish(url, target, data, *flags):
    done = get(url, "-o", target, *flags)
    assert target.read_bytes() == data
    assert names_in(target.parent) == [target.name]
    return done


def test_a_quick_file_takes_one_request(start_nginx, served, target):
    nginx = start_nginx()
    data = publish(served / "f", DATA[:MIB])
    assert finish(nginx.url("f"), target, data)["root"] == root_of(data)
    assert wait_until(lambda: nginx.statuses, "the log") == [200]


SLOW_WHOLE = "set $rate 300k; if ($http_range) { set $rate 0; } limit_rate $rate; sendfile on;"


def test_a_slow_connection_is_joined_by_others(start_nginx, target):
    nginx = start_nginx(SLOW_WHOLE)
    assert finish(nginx.url("f"), target, DATA)["bytes_origin"] < len(DATA) + BLOCK
    assert nginx.statuses.count(206) >= 3


def test_a_server_that_admits_one_connection(interrupted, target):
    interrupted.restart("limit_conn all 1; limit_conn_log_level info; limit_rate 8m;")
    finish(interrupted.url("f"), target, DATA)
    assert 503 in interrupted.statuses


@pytest.mark.parametrize("settings", ["", "etag off;"], ids=["etag", "date"])
def test_resumes_in_another_run(settings, start_nginx, target):
    nginx = start_nginx(STUCK + settings)
    start_stuck(nginx, target).stop(signal.SIGINT)
    nginx.restart(settings)
    done = finish(nginx.url("f"), target, DATA)
    assert (done["bytes_reused"], done["bytes_origin"]) == (HELD * BLOCK, len(DATA) - HELD * BLOCK)
    assert (done["root"], done["verified"]) == (root_of(DATA), False)


@pytest.mark.parametrize("new", [DATA, NEW, DATA[:BLOCK]], ids=["same", "changed", "shrunk"])
def test_a_break_within_one_run(new, start_nginx, served, target):
    nginx = start_nginx(STUCK)
    client = start_stuck(nginx, target)
    if new != DATA:
        publish(served / "f", new, LATER_NS)
    nginx.restart()
    assert client.finish()["bytes_origin"] < len(new) + (1 if new == DATA else HELD + 1) * BLOCK
    assert target.read_bytes() == new
    assert ("another version" in client.messages) == (new != DATA)


def test_a_file_that_changed_between_two_runs(interrupted, served, target):
    publish(served / "f", NEW, LATER_NS)
    assert finish(interrupted.url("f"), target, NEW)["bytes_reused"] == 0


def test_another_url_with_the_same_etag_is_another_file(interrupted, served, target):
    publish(served / "g", NEW)
    assert finish(interrupted.url("g"), target, NEW)["bytes_reused"] == 0


@pytest.mark.parametrize("new, reused", [(DATA, HELD * BLOCK), (NEW, 0)], ids=["same", "other"])
def test_a_root_lets_blocks_outlast_the_url(new, reused, interrupted, served, target):
    publish(served / "g", new)
    done = finish(interrupted.url("g"), target, new, "--root", root_of(new))
    assert (done["bytes_reused"], done["bytes_origin"]) == (reused, len(new) - reused)


def test_a_harmed_partial_file(interrupted, target):
    overwrite(partial_of(target), BLOCK + 1, b"edited")
    assert finish(interrupted.url("f"), target, DATA)["bytes_reused"] == (HELD - 1) * BLOCK


@pytest.mark.parametrize("claim", ["", "add_header Accept-Ranges bytes;"], ids=["silent", "lying"])
def test_a_server_that_ignores_ranges(claim, interrupted, target):
    interrupted.restart("max_ranges 0;" + claim)
    assert "ignores ranges" in finish(interrupted.url("f"), target, DATA).messages


def test_a_server_that_answers_every_range_with_416(interrupted, target):
    interrupted.restart("if ($http_range) { return 416; }")
    finish(interrupted.url("f"), target, DATA)


def test_a_partial_file_that_is_whole_already(start_nginx, target):
    nginx = start_nginx()
    get(nginx.url("f"), "-o", target, "--checksum", "0" * 64, code=exits.WRONG_ROOT)
    assert not target.exists()
    assert finish(nginx.url("f"), target, DATA)["bytes_origin"] == 0
    assert 416 not in nginx.statuses


def test_no_length(interrupted, target):
    interrupted.restart("sub_filter_types *; sub_filter never-in-the-file x;")
    checksum = hashlib.sha512(DATA).hexdigest()
    done = finish(interrupted.url("f"), target, DATA, "--checksum", checksum)
    assert (done["bytes_reused"], done["root"], done["verified"]) == (0, root_of(DATA), True)


@pytest.mark.parametrize("settings",
                         ["add_header Content-Encoding gzip;", "gzip on; gzip_types *;"])
def test_a_stored_gz_keeps_its_bytes(settings, start_nginx, served, target):
    packed = publish(served / "f.gz", gzip.compress(DATA[:MIB]))
    finish(start_nginx(settings).url("f.gz"), target, packed)


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_kept_to(status, interrupted, target):
    interrupted.restart(f"add_header Retry-After 1 always; return {status};")
    client = Get(interrupted.url("f"), "-o", target)
    client.wait_for_message(rf"answered {status}; trying again in 1(\.0+)?s")
    interrupted.restart()
    assert client.finish()["bytes_reused"] == HELD * BLOCK
    assert target.read_bytes() == DATA


@pytest.mark.parametrize("answer, said", [
    ("return 500;", "answered 500"),
    ("default_type text/html; return 200 'back soon';", "a web page came in place of the file"),
], ids=["error", "page"])
def test_an_error_page_in_mid_download(answer, said, start_nginx, target):
    nginx = start_nginx(STUCK)
    client = start_stuck(nginx, target)
    nginx.restart(answer)
    client.wait_for_message(said)
    nginx.restart()
    assert client.finish()["bytes_origin"] < len(DATA) + BLOCK
    assert target.read_bytes() == DATA


def test_a_silent_connection(start_nginx, target):
    nginx = start_nginx()
    nginx.process.send_signal(signal.SIGSTOP)
    client = Get(nginx.url("f"), "-o", target, "--timeout", "300ms", "--retry-connrefused")
    client.wait_for_message("no answer from the server")
    nginx.process.send_signal(signal.SIGCONT)
    client.finish()
    assert target.read_bytes() == DATA


def test_servers_behind_one_name_with_etags_of_their_own(interrupted, target):
    interrupted.restart("etag off; add_header ETag '\"$request_id\"';")
    publish(target, b"old")
    finish(interrupted.url("f"), target, DATA, "--root", root_of(DATA))
