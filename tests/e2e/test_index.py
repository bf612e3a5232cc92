"""The HTML index, as programs other than browsers read it."""

import os
import re
import subprocess

import pytest

from support.content import LONG_AGO_NS, MIB, content, publish
from support.programs import PATIENCE_SECONDS


@pytest.fixture
def server(start_server):
    return start_server()


def files_in(folder):
    return {path.relative_to(folder): (path.read_bytes(), int(path.stat().st_mtime))
            for path in folder.rglob("*") if path.is_file()}


def test_rclone_copies_a_tree_with_its_times(server, served, downloads):
    for name in ["a b+c%41#&.txt", "é/index.html", "é/x:y/<z>", "empty"]:
        publish(served / name, b"" if name == "empty" else name.encode())
    publish(served / "big", content(MIB + 1), LONG_AGO_NS + 10**12)
    subprocess.run(["rclone", "copy", "--config=", "--http-url", server.url(), ":http:", downloads],
                   check=True, timeout=PATIENCE_SECONDS, env=os.environ | {"NO_PROXY": "*"})
    assert files_in(downloads) == files_in(served)


def test_a_crawler_gets_every_link_in_one_response(server, served):
    names = [f"{number:05}" for number in range(5100)]
    for name in names:
        os.mknod(served / name, 0o644)
    assert re.findall(r'<a [^>]*href="([^"]*)"', server.request("GET", "/").data.decode()) == names


def test_head_has_no_body_and_keeps_the_connection(server):
    connection = server.connect()
    for method in ["HEAD", "GET"]:
        connection.request(method, "/")
        response = connection.getresponse()
        assert response.headers["Content-Type"] == "text/html; charset=utf-8"
        assert response.read().endswith(b"</html>\n") == (method == "GET")
    connection.close()
