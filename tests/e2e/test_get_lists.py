"""URL lists, checksum files and --print-root."""

import hashlib
import os
import signal
import socket
import threading

import pytest

from support import get as exits
from support.content import BLOCK, content, publish, root_of
from support.daemon import run
from support.get import Get, get, names_in, partial_of
from support.programs import CIRCUS_GET, PATIENCE_SECONDS

FILES = {"a b.bin": content(1000), "é.bin": content(2000)}
SAVED_AS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]


def sha256(data):
    return hashlib.sha256(data).hexdigest()


@pytest.fixture
def origin(start_server, served):
    for name, data in FILES.items():
        publish(served / name, data)
    return start_server()


@pytest.mark.parametrize("encoding", SAVED_AS)
def test_a_url_list_as_people_save_it(encoding, origin, scratch, downloads):
    (scratch / "list").write_bytes(
        f'# Weights\r\n\r\n  {origin.address}/a b.bin  # the first\r\n"{origin.url("é.bin")}"\t\r\n'
        f'{origin.url("é.bin")}'.encode(encoding))
    done = get("-i", scratch / "list", "-d", downloads)
    assert {name: (downloads / name).read_bytes() for name in names_in(downloads)} == FILES
    assert "Total: 2 files" in done.messages


def test_a_list_from_a_pipe_or_a_url_with_a_failure(origin, served, downloads):
    text = publish(served / "list", f"{origin.url('absent')}\n{origin.url('a b.bin')}\n".encode())
    done = run(CIRCUS_GET, "-i", "-", "-d", downloads, input=text, code=exits.NOT_FOUND)
    assert b"got 1 of 2 files" in done.stderr
    get("-i", origin.url("list"), "-d", downloads / "again", code=exits.NOT_FOUND)
    assert names_in(downloads / "again") == ["a b.bin"]


def test_the_wait_for_a_silent_servers_list_is_announced():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = Get("-i", f"http://127.0.0.1:{silent.getsockname()[1]}/list")
        client.wait_for_message("list: the server is silent; waiting up to 25s more")
        client.stop(signal.SIGINT)


def test_a_lists_files_come_several_at_once(start_web_server, scratch, downloads):
    together = threading.Barrier(4, timeout=PATIENCE_SECONDS)
    web = start_web_server(lambda request: (together.wait(), request.reply(200, b"x")))
    (scratch / "list").write_text("".join(web.url(f"{i}\n") for i in range(4)))
    get("-i", scratch / "list", "-d", downloads)
    assert len(names_in(downloads)) == 4


def test_a_list_chooses_paths(origin, served, scratch, downloads):
    files = {f"{name}/config.json": publish(served / name / "config.json", name.encode())
             for name in "ab"}
    (scratch / "list").write_text("".join(f"{origin.url(path)}\r\n  out={path}\r\n"
                                          for path in files))
    (scratch / "sums").write_text("".join(f"{sha256(files[path])}  {path}\n" for path in files))
    get("-i", scratch / "list", "-d", downloads / "new", "--checksum-file", scratch / "sums")
    assert {path: (downloads / "new" / path).read_bytes() for path in files} == files

    (downloads / "a").symlink_to(scratch)
    assert "link" in get("-i", scratch / "list", "-d", downloads, code=exits.USAGE).messages
    publish(served / "list", f"{origin.url('a b.bin')}\n out=.ssh/config".encode())
    assert "hide" in get("-i", origin.url("list"), "-d", downloads, code=exits.USAGE).messages


@pytest.mark.parametrize("text, complaint", [
    ("URL/a\nftp://127.0.0.1/b", "list:2: "), ("URL/a\tURL/b", "one URL"), ("# none", "no URL"),
    ("URL/a/f\nURL/b/f", "list:2: more than one"), ("\0\0\0", "not a text file"),
    ("URL/a\n out=../f", "list:2: out="), ("URL/a\n out=/f", "inside"), ("out=f", "follow a URL"),
    ("URL/a\n out=f\nURL/b\n out=./f", "more than one"), ("URL/a\n dir=x", "only option"),
])
def test_a_bad_list_starts_nothing(text, complaint, origin, scratch, downloads):
    (scratch / "list").write_text(text.replace("URL", origin.base))
    assert complaint in get("-i", scratch / "list", "-d", downloads, code=exits.USAGE).messages


@pytest.mark.parametrize("encoding", SAVED_AS)
def test_a_checksum_file_as_people_save_it(encoding, origin, scratch, downloads):
    (scratch / "sums").write_bytes(
        f"{sha256(FILES['é.bin']).upper()} *./é.bin\r\n# Release 2\r\n"
        f"SHA512 (a b.bin) = {hashlib.sha512(b'other').hexdigest()}\r\n".encode(encoding))
    done = get(*map(origin.url, FILES), "-d", downloads, "--checksum-file", scratch / "sums",
               code=exits.WRONG_ROOT)
    assert [each["verified"] for each in done.results] == [False, True]
    assert not (downloads / "a b.bin").exists() and (downloads / "é.bin").exists()


def test_a_checksum_file_by_url_verifies_a_plain_server(start_web_server, downloads):
    pages = {"/f.iso": b"image", "/f.iso.sha256": sha256(b"image").encode()}
    web = start_web_server(lambda request: request.reply(
        200 if request.path in pages else 404, pages.get(request.path, b"")))
    flags = web.url("f.iso"), "-d", downloads, "--checksum-file"
    get(*flags, web.url("absent"), code=exits.NOT_FOUND)
    assert "holds no SHA-256" in get(*flags, web.url("f.iso"), code=exits.USAGE).messages
    assert names_in(downloads) == []
    assert get(*flags, web.url("f.iso.sha256"))["verified"]


@pytest.mark.parametrize("name, code", [("a b.bin", exits.USAGE), ("bare", exits.LOCAL_FILE)])
def test_a_file_that_is_not_listed_is_not_saved(name, code, origin, served, scratch, downloads):
    publish(served / "bare", b"x")
    (scratch / "sums").write_text(f"{sha256(b'x')}  other.bin\n")
    done = get(origin.url(name), "-d", downloads, "--checksum-file", scratch / "sums", code=code)
    assert f"checksum for {name}" in done.messages
    assert names_in(downloads) == []


def test_a_mismatch_names_the_file_that_it_leaves(origin, downloads):
    done = get(origin.url("a b.bin"), "-d", downloads, "--checksum", "0" * 64,
               code=exits.WRONG_ROOT)
    assert f"kept in {partial_of(downloads / 'a b.bin')}." in done.messages
    assert partial_of(downloads / "a b.bin").exists()


def test_wgets_way_to_name_a_file_gets_a_hint(origin):
    assert "-O takes no value" in get(origin.url("a b.bin"), "-O", "name",
                                      code=exits.USAGE).messages


def test_print_root(downloads):
    files = {str(size): publish(downloads / str(size), content(size))
             for size in (1, BLOCK, 5 * BLOCK + 1)}
    printed = run(CIRCUS_GET, "--print-root", *files, cwd=downloads).stdout.decode()
    assert printed == "".join(f"{root_of(data)}  {name}\n" for name, data in files.items())

    publish(downloads / "empty", b"")
    os.mkfifo(downloads / "pipe")
    done = get("--print-root", "absent", "pipe", "empty", "1", cwd=downloads, code=exits.LOCAL_FILE)
    assert done.results == [{"path": "empty", "root": None},
                            {"path": "1", "root": root_of(files["1"])}]
