#include "common/net/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <cstring>

namespace circus {
namespace {

constexpr std::array<uint8_t, 12> kMappedPrefix = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};

IpAddress from_v4(in_addr v4) {
  IpAddress address;
  std::memcpy(std::ranges::copy(kMappedPrefix, address.bytes.data()).out, &v4, sizeof v4);
  return address;
}

Endpoint ask(decltype(getsockname) call, int fd) {
  union {
    sockaddr any;
    sockaddr_in v4;
    sockaddr_in6 v6;
  } name{};
  socklen_t size = sizeof name;
  Endpoint endpoint;
  if (call(fd, &name.any, &size) != 0) return endpoint;
  if (name.any.sa_family == AF_INET) {
    endpoint = {from_v4(name.v4.sin_addr), ntohs(name.v4.sin_port)};
  } else if (name.any.sa_family == AF_INET6) {
    std::memcpy(endpoint.address.bytes.data(), &name.v6.sin6_addr, sizeof name.v6.sin6_addr);
    endpoint.port = ntohs(name.v6.sin6_port);
  }
  return endpoint;
}

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) return std::nullopt;
  const std::string terminated(text);
  if (in_addr v4{}; inet_pton(AF_INET, terminated.c_str(), &v4) == 1) return from_v4(v4);
  if (IpAddress v6; inet_pton(AF_INET6, terminated.c_str(), v6.bytes.data()) == 1) return v6;
  return std::nullopt;
}

bool IpAddress::is_v4() const {
  return std::equal(kMappedPrefix.begin(), kMappedPrefix.end(), bytes.begin());
}

bool IpAddress::is_loopback() const {
  return is_v4() ? bytes[kMappedPrefix.size()] == IN_LOOPBACKNET
                 : std::memcmp(bytes.data(), &in6addr_loopback, bytes.size()) == 0;
}

std::string IpAddress::text() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return is_v4() ? inet_ntop(AF_INET, &bytes[kMappedPrefix.size()], text.data(), text.size())
                 : inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
}

Endpoint Endpoint::local(int fd) { return ask(getsockname, fd); }
Endpoint Endpoint::remote(int fd) { return ask(getpeername, fd); }

std::string Endpoint::text() const {
  return (address.is_v4() ? address.text() : "[" + address.text() + "]") + ":" +
         std::to_string(port);
}

}  // namespace circus
