"""Bandwidth caps. A busy machine can only make a download slower, so no test bounds its time from
above; tests/unit/server/bandwidth_test.cpp shows on a virtual clock that the caps are reached."""

import concurrent.futures
import http.client
import time

import pytest

from support.content import KIB, MIB, content, publish
from support.programs import PATIENCE_SECONDS
from support.wire import BlockStream

# What may leave ahead of the rate: the burst and one piece.
HEAD_START_SECONDS = 0.13


def connect_from(address, server):
    return http.client.HTTPConnection(server.host, server.port, timeout=PATIENCE_SECONDS,
                                      source_address=(address, 0))


def begin(server, path, address="127.0.0.1", headers=None):
    connection = connect_from(address, server)
    connection.request("GET", path, headers={"Connection": "close", **(headers or {})})
    return connection.getresponse()


@pytest.mark.parametrize("flag", ["--limit-rate", "--limit-rate-per-client"])
def test_a_cap_covers_all_connections_and_both_kinds_of_response(start_server, served, io, flag):
    data = publish(served / "file", content(MIB + 7))
    server = start_server("--io", io, "--threads", 2, flag, "8M")
    fetches = [lambda: server.request("GET", "/file").data,
               lambda: BlockStream(server, "/file").finish().data()] * 2
    started = time.monotonic()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda fetch: fetch(), fetches)) == [data] * 4
    assert time.monotonic() - started > 4 / 8 - HEAD_START_SECONDS


def test_small_responses_on_new_connections_are_capped(start_server, served):
    data = publish(served / "small", content(4 * KIB))
    server = start_server("--limit-rate-per-client", "100K")
    started = time.monotonic()
    for _ in range(10):
        assert server.request("GET", "/small").data == data
    assert time.monotonic() - started > 40 / 100 - HEAD_START_SECONDS


@pytest.mark.parametrize("size", [16 * KIB, 4 * MIB])
def test_a_low_rate_trickles_and_does_not_delay_stopping(start_server, served, io, size):
    data = publish(served / "file", content(size))
    server = start_server("--io", io, "--limit-rate", "2K")
    started = time.monotonic()
    response = begin(server, "/file")
    assert response.read(512) == data[:512]
    sent = server.metric("circus_sent_bytes_total")
    assert sent < 2 * KIB * (time.monotonic() - started + 0.5)
    server.stop()
    with pytest.raises(http.client.IncompleteRead):
        response.read()


def test_many_connections_win_no_larger_share(start_server, served):
    publish(served / "file", content(8 * MIB))
    small = publish(served / "small", content(256 * KIB))
    server = start_server("--limit-rate", "2M", "--threads", 2)
    greedy = [begin(server, "/file", "127.0.0.2") for _ in range(16)]
    before = server.metric("circus_sent_bytes_total")
    assert begin(server, "/small", "127.0.0.3").read() == small
    # 2 if it shares by client, and 17 if by connection.
    assert (server.metric("circus_sent_bytes_total") - before) / len(small) < 8
    for response in greedy:
        response.close()


def test_clients_behind_a_trusted_proxy_have_a_cap_each(start_server, served):
    data = publish(served / "file", content(200))
    server = start_server("--limit-rate-per-client", "1", "--trusted-proxy", "127.0.0.1")
    # Each uses up its allowance for longer than the tests' patience.
    for client in ("192.0.2.1", "192.0.2.2"):
        assert begin(server, "/file", headers={"X-Forwarded-For": client}).read() == data
