#pragma once

#include <memory>
#include <string>

#include "common/error.h"
#include "common/net/transport.h"
#include "proto/hash.h"

struct ssl_ctx_st;

namespace circus {

// A server's certificate and key, for TLS 1.2 and 1.3. Copies share them. Thread-safe.
class TlsContext {
 public:
  // Both in PEM. The certificate file may go on with its chain, and may be the key's file too.
  static Result<TlsContext> load(const std::string& certificate_path, const std::string& key_path);
  // For clients that know the server by its pin alone.
  static Result<TlsContext> with_new_key();

  // Fails if the server's own certificate has expired or is not valid yet. Clients may pass over
  // the rest of a chain, so its dates do not count. `name` is for the message.
  Result<> check_dates(std::string_view name) const;

  // SHA-256 of the public key's SubjectPublicKeyInfo.
  [[nodiscard]] Hash pin() const;

  // The handshake happens in the first receive. Files go through the kernel's TLS where it has
  // it, and through a buffer otherwise. Does not own the socket. Null if memory has run out.
  [[nodiscard]] std::unique_ptr<Transport> accept(int socket) const;

 private:
  explicit TlsContext(std::shared_ptr<ssl_ctx_st> context) : context_(std::move(context)) {}

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace circus
