"""circusd's block streams, read by a client of the tests' own."""

import concurrent.futures
import os
import socket

import pytest

from support import wire
from support.content import BLOCK, GIB, LONG_AGO_NS, MIB, block_hash, content, publish, root_of
from support.wire import BlockStream, want


def assert_complete(stream, data):
    assert stream.ending.status == wire.COMPLETE
    assert stream.ending.root == root_of(data)
    assert stream.data() == data


def test_files_of_awkward_sizes_arrive_with_their_hashes(server, served):
    connection = server.connect()
    for size in (0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 5 * MIB + 3):
        data = publish(served / "file", content(size))
        stream = BlockStream(server, "/file", connection=connection).finish()
        assert (stream.size, stream.block_size, stream.mtime_ns) == (size, BLOCK, LONG_AGO_NS)
        assert stream.hashes == {i: block_hash(data, i) for i in range(-(-size // BLOCK))}
        assert_complete(stream, data)
    assert server.metric("circus_connections") == 2


@pytest.mark.parametrize("policy", ["resident", "classic", "in-order"])
def test_a_crowd_on_several_threads_and_files_gets_every_block_once(start_server, served, io,
                                                                    policy):
    files = {name: publish(served / name, content(12 * MIB + 5, name)) for name in "ab"}
    server = start_server("--io", io, "--policy", policy, "--threads", 3)
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        streams = pool.map(lambda name: BlockStream(server, "/" + name).finish(), "ababab")
        for name, stream in zip("ababab", streams):
            assert stream.ending.status == wire.COMPLETE and stream.data() == files[name]
    assert server.metric("circus_hashed_bytes_total") == 2 * (12 * MIB + 5)


def test_only_wanted_blocks_are_sent_and_hashed(server, served):
    data = publish(served / "file", content(40 * BLOCK))
    stream = BlockStream(server, "/file", want([(30, 2), (3, 1)])).finish()
    assert stream.blocks == {i: data[i * BLOCK:(i + 1) * BLOCK] for i in (3, 30, 31)}
    assert (stream.ending.status, stream.ending.root) == (wire.COMPLETE, None)
    assert server.metric("circus_hashed_bytes_total") == 3 * BLOCK


def test_a_request_can_set_the_order_and_bound_the_batch(server, served):
    publish(served / "file", content(40 * BLOCK))
    runs = [(30, 3), (0, 2), (20, 1)]
    ordered = BlockStream(server, "/file", want(runs, wire.IN_GIVEN_ORDER)).finish()
    assert list(ordered.blocks) == [30, 31, 32, 0, 1, 20]
    batch = BlockStream(server, "/file", want(runs, most=4)).finish()
    assert len(batch.blocks) == 4 and set(batch.blocks) < set(ordered.blocks)


@pytest.mark.parametrize("runs, most", [([], 0), ([(7, 2)], 0), ([(0, 40)], 1)])
def test_the_root_comes_on_request_whatever_is_wanted(server, served, runs, most):
    data = publish(served / "file", content(40 * BLOCK))
    stream = BlockStream(server, "/file", want(runs, wire.WITH_ROOT, most=most)).finish()
    assert stream.ending.root == root_of(data)
    assert server.metric("circus_hashed_bytes_total") == len(data)


def test_hashes_come_alone_in_rising_order(server, served):
    data = publish(served / "file", content(40 * BLOCK))
    stream = BlockStream(server, "/file", want([(9, 31), (0, 2)], wire.HASHES_ONLY)).finish()
    wanted = [0, 1, *range(9, 40)]
    assert list(stream.hashes.items()) == [(i, block_hash(data, i)) for i in wanted]
    assert not stream.blocks


def test_another_version_is_answered_with_the_current_opening(server, served):
    publish(served / "file", content(BLOCK))
    stream = BlockStream(server, "/file", want([(0, 99)], version="older")).finish()
    assert (stream.size, stream.ending.status, stream.blocks) == (BLOCK, wire.CHANGED, {})
    again = BlockStream(server, "/file", want([(0, 1)], version=stream.version)).finish()
    assert again.ending.status == wire.COMPLETE
    assert server.request("HEAD", "/file").getheader("ETag") == f'"{stream.version}"'


@pytest.mark.parametrize("body, cause", [
    (b"", "not a whole Want"),
    (b"blocks=1,2,3&more=please", "not a Want frame"),
    (want([(0, 1)])[:-1], "not a whole Want"),
    (want([(0, 1)]) * 2, "more than one"),
    (want([(0, 3), (2, 1)]), "overlap"),
    (want([(3, 2)]), "past the file's 4 blocks"),
    (want([(1, 2**32 - 1)]), "past the file's 4 blocks"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_bad_want_is_refused_with_its_cause(start_server, served, body, cause):
    publish(served / "file", content(4 * BLOCK))
    response = start_server().request("POST", "/file", body=body)
    assert response.status == 400 and cause in response.data.decode()


def test_blocks_past_4_gib_come_from_the_right_place(server, served):
    tail = content(BLOCK + 7)
    with open(served / "huge", "wb") as file:
        file.seek(4 * GIB)
        file.write(tail)
    os.utime(served / "huge", ns=(LONG_AGO_NS, LONG_AGO_NS))
    stream = BlockStream(server, "/huge", want([(4 * GIB // BLOCK, 2)])).finish()
    assert stream.size == 4 * GIB + len(tail) and stream.data() == tail
    assert server.request("GET", "/huge", {"Range": f"bytes={4 * GIB}-"}).data == tail


def test_an_http_10_stream_ends_by_closing(server, served):
    data = publish(served / "file", content(1000))
    with socket.create_connection((server.host, server.port)) as client:
        client.sendall(f"GET /file HTTP/1.0\r\nAccept: {wire.BLOCK_STREAM}\r\n\r\n".encode())
        with client.makefile("rb") as source:
            head = b"".join(iter(source.readline, b"\r\n")).decode()
            frames = [wire.read_frame(source) for _ in range(3)]
            assert source.read() == b""
    assert "chunked" not in head
    for header in ("Vary: Accept", "Cache-Control: no-store", "X-Accel-Buffering: no"):
        assert header in head
    assert [kind for kind, _, _ in frames] == [wire.OPENING, wire.BLOCKS, wire.ENDING]
    assert frames[1][2] == data


def test_a_stalled_client_holds_nobody_up(start_server, served, io):
    data = publish(served / "file", content(32 * MIB))
    server = start_server("--io", io, "--threads", 1)
    stalled = BlockStream(server, "/file").take(1)
    assert_complete(BlockStream(server, "/file").finish(), data)
    assert_complete(stalled.finish(), data)
