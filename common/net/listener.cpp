#include "common/net/listener.h"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <memory>
#include <thread>

#include "common/clock.h"
#include "proto/text.h"

namespace circus {
namespace {

// The kernel takes a killed server's ring down in the background, and its port with it.
constexpr Duration kPortReleaseWait = 1s;
constexpr Duration kBindRetryPause = 20ms;

using AddressList = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

Result<std::pair<std::string, std::string>> host_and_port(const std::string& text) {
  const size_t colon = text.rfind(':');
  std::string host = text.substr(0, colon);
  const std::string port = colon == std::string::npos ? "" : text.substr(colon + 1);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  if (host.empty() || parse_decimal(port).value_or(UINT64_MAX) > UINT16_MAX ||
      (!bracketed && host.find(':') != std::string::npos)) {
    return fail("'" + printable(text) + "' is not an address such as 0.0.0.0:7470 or [::]:7470");
  }
  return std::pair(host, port);
}

Result<AddressList> resolve(const std::string& text) {
  const auto parts = host_and_port(text);
  if (!parts) return fail(parts.error());
  const auto& [host, port] = *parts;
  const addrinfo hints{.ai_flags = AI_PASSIVE | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int status = getaddrinfo(host.c_str(), port.c_str(), &hints, &found); status != 0) {
    return fail("cannot listen on " + printable(text) + ": " + gai_strerror(status));
  }
  return AddressList(found, freeaddrinfo);
}

// Of a name with several addresses, IPv4 is the one that every client can reach.
const addrinfo& preferred(const AddressList& list) {
  for (const addrinfo* entry = list.get(); entry != nullptr; entry = entry->ai_next) {
    if (entry->ai_family == AF_INET) return *entry;
  }
  return *list;
}

// Both families keep the port in the same place.
in_port_t port_of(const addrinfo& address) {
  return reinterpret_cast<const sockaddr_in*>(address.ai_addr)->sin_port;
}

Result<Descriptor> open_listener(const addrinfo& address, int v6_only, const std::string& name) {
  Descriptor fd(socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd) return fail_errno("listen on", name);
  const int on = 1;
  setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (address.ai_family == AF_INET6) {
    setsockopt(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, &v6_only, sizeof v6_only);
  }
  const Instant give_up = Clock::now() + kPortReleaseWait;
  while (bind(fd.get(), address.ai_addr, address.ai_addrlen) != 0) {
    const int cause = errno;
    if (cause != EADDRINUSE || Clock::now() > give_up) return fail_errno("listen on", name, cause);
    std::this_thread::sleep_for(kBindRetryPause);
  }
  if (listen(fd.get(), SOMAXCONN) != 0) return fail_errno("listen on", name);
  return fd;
}

}  // namespace

Result<> check_listen_address(const std::string& address) {
  const auto parts = host_and_port(address);
  if (!parts) return fail(parts.error());
  return {};
}

Result<std::vector<Descriptor>> listen_on(std::span<const std::string> addresses) {
  std::vector<AddressList> resolved;
  for (const std::string& address : addresses) {
    auto list = resolve(address);
    if (!list) return fail(list.error());
    resolved.push_back(std::move(*list));
  }

  std::vector<Descriptor> listeners;
  for (size_t i = 0; i < addresses.size(); ++i) {
    const addrinfo& address = preferred(resolved[i]);
    const bool v4_is_taken = std::ranges::any_of(resolved, [&](const AddressList& other) {
      return preferred(other).ai_family == AF_INET && port_of(address) != 0 &&
             port_of(preferred(other)) == port_of(address);
    });
    auto listener = open_listener(address, v4_is_taken ? 1 : 0, addresses[i]);
    if (!listener) return fail(listener.error());
    listeners.push_back(std::move(*listener));
  }
  return listeners;
}

}  // namespace circus
