#pragma once

#include "common/net/transport.h"

namespace circus {

// TCP as it is, with files going by sendfile. Does not own the socket.
class PlainTransport final : public Transport {
 public:
  explicit PlainTransport(int socket) : socket_(socket) {}

  [[nodiscard]] bool is_plain() const override { return true; }
  Attempt receive(std::span<char> buffer) override;
  Attempt send(std::string_view bytes, bool more) override;
  Attempt send_file(int file, ByteRange range) override;
  Attempt end_sending() override;

 private:
  int socket_;
};

// For a socket that is about to be closed: sends a few bytes if that takes no waiting.
void send_parting_words(int socket, std::string_view bytes);

}  // namespace circus
