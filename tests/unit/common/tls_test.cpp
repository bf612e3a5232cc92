#include "common/net/tls.h"

#include <doctest/doctest.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>

#include "common/net/socket.h"

namespace circus {
namespace {

// Reads all that there is, and gives SSL_get_error()'s reason for stopping.
int read_all(SSL* client) {
  std::array<char, 64> bytes;
  for (;;) {
    const int count = SSL_read(client, bytes.data(), static_cast<int>(bytes.size()));
    if (count <= 0) return SSL_get_error(client, count);
  }
}

Task<> read_to_the_end(EventLoop& loop, SSL* client, int& ending) {
  while ((ending = read_all(client)) == SSL_ERROR_WANT_READ) {
    const int ready = co_await loop.readable(SSL_get_fd(client), Deadline::after(60s));
    if (ready < 0) break;
  }
  loop.post([&loop] { loop.stop(); });
}

}  // namespace

TEST_CASE("a TLS stream gets its closing alert even if the socket is full just then") {
  std::array<int, 2> ends{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0);
  const auto loop = EventLoop::create(IoChoice::kEpoll).value();
  Socket socket(*loop, Descriptor(ends[0]), TlsContext::with_new_key()->accept(ends[0]), 60s);
  const Descriptor client_end(ends[1]);
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  const std::shared_ptr<SSL> client(SSL_new(context.get()), SSL_free);
  SSL_set_fd(client.get(), client_end.get());
  SSL_set_connect_state(client.get());

  std::array<char, 1> byte;
  for (int flight = 0; flight < 3; ++flight) {
    REQUIRE(read_all(client.get()) == SSL_ERROR_WANT_READ);
    REQUIRE(socket.transport().receive(byte).stop == Attempt::Stop::kUntilReadable);
  }
  // Each record takes the same room, so the last one just fits once the first has been read.
  const std::string_view record = "x";
  Attempt sent;
  while (sent.stop == Attempt::Stop::kNone) sent = socket.transport().send(record, false);
  REQUIRE(SSL_read(client.get(), byte.data(), 1) == 1);
  REQUIRE(socket.transport().send(record, false).bytes == 1);

  int ending = SSL_ERROR_NONE;
  loop->spawn(socket.linger());
  loop->spawn(read_to_the_end(*loop, client.get(), ending));
  loop->run();
  CHECK(ending == SSL_ERROR_ZERO_RETURN);
}

}  // namespace circus
