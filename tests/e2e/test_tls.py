"""https, and the reloading of certificates."""

import http.client
import shutil
import ssl

import pytest

from support.content import KIB, MIB, content, publish, root_of
from support.daemon import Certificate, circusd, curl, dial, reload, run
from support.get import CERTIFICATE, get
from support.programs import PATIENCE_SECONDS
from support.wire import BlockStream


@pytest.fixture
def certificate(scratch):
    return Certificate.create(scratch, "first")


def connect(server, context):
    return http.client.HTTPSConnection(server.host, server.port, context=context,
                                       timeout=PATIENCE_SECONDS)


def common_name(server):
    return run("openssl", "s_client", "-connect", server.address, input=b"").stdout.decode() \
        .split("subject=CN = ")[1].split()[0]


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_one_connection_carries_every_kind_of_response(start_server, served, certificate, io,
                                                       version):
    data = publish(served / "file", content(5 * MIB + 3))
    server = start_server("--io", io, *certificate.flags)
    context = certificate.context()
    context.minimum_version = context.maximum_version = version
    connection = connect(server, context)
    for headers, expected in [({}, data), ({"Range": "bytes=70001-"}, data[70001:]),
                              ({"Range": "bytes=-1"}, data[-1:])]:
        connection.request("GET", "/file", headers=headers)
        assert connection.getresponse().read() == expected
    stream = BlockStream(server, "/file", connection=connection).finish()
    assert (stream.data(), stream.ending.root) == (data, root_of(data))


def test_circus_get_needs_to_trust_the_certificate(start_server, served, downloads, certificate):
    data = publish(served / "file", content(3 * MIB))
    server = start_server(*certificate.flags, "--limit-rate", "100M")
    get(server.url("file"), "-d", downloads, code=CERTIFICATE)
    get(server.url("file"), "-d", downloads, "--cacert", certificate.chain)
    assert (downloads / "file").read_bytes() == data


def test_an_http_1_0_client_is_served(start_server, served, certificate):
    data = publish(served / "file", content(100 * KIB))
    server = start_server(*certificate.flags)
    assert curl("--http1.0", "--cacert", certificate.chain, server.url("file")) == data


def test_tls_1_1_is_refused(start_server, certificate):
    server = start_server(*certificate.flags)
    refused = run("openssl", "s_client", "-connect", server.address, "-tls1_1", "-cipher",
                  "ALL:@SECLEVEL=0", input=b"", code=1)
    assert b"alert protocol version" in refused.stderr


def test_plain_http_on_the_tls_port_is_told_so(start_server, certificate, io):
    response = start_server("--io", io, *certificate.flags).request("GET", "/")
    assert response.status == 400 and b"https://" in response.data


def test_a_handshake_that_never_comes_is_dropped(start_server, certificate, io):
    server = start_server("--io", io, "--idle-timeout", "100ms", *certificate.flags)
    with dial(server) as silent:
        silent.sendall(b"\x16\x03\x01")
        assert silent.recv(1) == b""


def test_a_chain_and_its_key_may_share_a_file_saved_on_windows(start_server, scratch, certificate):
    middle = Certificate.create(scratch, "middle", "-CA", certificate.chain,
                                "-CAkey", certificate.key)
    leaf = Certificate.create(scratch, "leaf", "-CA", middle.chain, "-CAkey", middle.key)
    both = scratch / "both.pem"
    both.write_text("".join(path.read_text() for path in (leaf.chain, middle.chain, leaf.key)),
                    encoding="utf-8-sig", newline="\r\n")
    server = start_server("--tls-cert", both, "--tls-key", both)
    assert curl("--cacert", certificate.chain, server.url(".circus/health")) == b"ok\n"


def test_a_bad_certificate_or_key_is_named(scratch, served, certificate):
    other = Certificate.create(scratch, "other")
    locked, private = scratch / "locked.key", scratch / "private.key"
    run("openssl", "pkey", "-in", certificate.key, "-aes128", "-passout", "pass:1234",
        "-out", locked)
    locked.chmod(0o644)
    shutil.copy(certificate.key, private).chmod(0)
    for chain, key, cause in [(scratch / "none", certificate.key, "none: No such file"),
                              (certificate.key, certificate.key, "certificate /"),
                              (certificate.chain, other.key, "other.key: key values mismatch"),
                              (certificate.chain, locked, "without a pass phrase"),
                              (certificate.chain, private, "private.key: Permission denied")]:
        assert cause in circusd(served, "--check", "--tls-cert", chain, "--tls-key", key, code=1)


def test_a_reload_takes_a_good_certificate_only(start_server, scratch, served, certificate):
    data = publish(served / "file", content(8 * MIB))
    server = start_server(*certificate.flags)
    connection = connect(server, certificate.context())
    connection.request("GET", "/file")
    under_way = connection.getresponse()

    second = Certificate.create(scratch, "second")
    shutil.copy(second.chain, certificate.chain)
    reload(server)
    assert "keeping the one in use" in server.log
    assert common_name(server) == "first"

    shutil.copy(second.key, certificate.key)
    reload(server)
    assert common_name(server) == "second"
    assert under_way.read() == data


def test_a_key_that_clients_could_download_is_warned_of(start_server, served):
    exposed, hidden = Certificate.create(served, "exposed"), Certificate.create(served, ".hidden")
    assert f"clients can download {exposed.key}" in start_server(*exposed.flags).log
    assert "warning" not in start_server(*hidden.flags).log
