#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace circus {

// An IPv4 or IPv6 address. IPv4 is held in its mapped form, so each host has one value.
struct IpAddress {
  std::array<uint8_t, 16> bytes{};

  // Takes numbers only, without brackets or a port.
  static std::optional<IpAddress> parse(std::string_view text);

  [[nodiscard]] bool is_v4() const;
  [[nodiscard]] bool is_loopback() const;
  [[nodiscard]] std::string text() const;
  friend auto operator<=>(const IpAddress&, const IpAddress&) = default;
};

struct Endpoint {
  IpAddress address;
  uint16_t port = 0;

  // Of a socket. Any other kind than TCP over IP gives "[::]:0".
  static Endpoint local(int fd);
  static Endpoint remote(int fd);

  // As in a URL: "127.0.0.1:7470", "[::1]:7470".
  [[nodiscard]] std::string text() const;
  friend auto operator<=>(const Endpoint&, const Endpoint&) = default;
};

}  // namespace circus
