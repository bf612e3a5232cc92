"""circusd behind nginx with nothing but proxy_pass."""

import http.client
import socket
import subprocess

import pytest

from support.content import MIB, content, publish, root_of
from support.daemon import await_lines
from support.get import get
from support.programs import PATIENCE_SECONDS
from support.wire import BlockStream, want

CONFIGURATION = """
daemon off;
pid nginx.pid;
events {{}}
http {{
  access_log off;
  client_body_temp_path temp;
  fastcgi_temp_path temp;
  proxy_temp_path temp;
  scgi_temp_path temp;
  uwsgi_temp_path temp;
  server {{
    listen 127.0.0.1:{port};
    location / {{ proxy_pass {upstream}; }}
  }}
}}
"""


@pytest.fixture
def proxy(start_server, scratch, downloads):
    """nginx's port."""
    upstream = start_server("--access-log", downloads / "log")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        listener.setblocking(False)
        (scratch / "nginx.conf").write_text(CONFIGURATION.format(port=port, upstream=upstream.base))
        # nginx takes over the sockets that this variable lists.
        with subprocess.Popen(
                ["/usr/sbin/nginx", "-e", "stderr", "-p", scratch, "-c", "nginx.conf"],
                env={"NGINX": f"{listener.fileno()};"}, pass_fds=[listener.fileno()]) as nginx:
            yield port
            nginx.terminate()


def test_circus_get_takes_a_block_stream(proxy, served, downloads):
    data = publish(served / "a b+c", content(5 * MIB + 3))
    assert get(f"http://127.0.0.1:{proxy}/a%20b+c", "-d", downloads)["root"] == root_of(data)
    assert (downloads / "a b+c").read_bytes() == data
    (line,) = await_lines(downloads / "log", 1)
    assert 'HTTP/1.0" 200 ' in line and int(line.split()[9]) > len(data), "frames add to the size"


def test_a_request_for_some_blocks_passes(proxy, served):
    data = publish(served / "file", content(MIB))
    connection = http.client.HTTPConnection("127.0.0.1", proxy, timeout=PATIENCE_SECONDS)
    stream = BlockStream(None, "/file", want([(3, 1)]), connection).finish()
    assert stream.data() == data[-MIB // 4:]
