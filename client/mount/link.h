#pragma once

#include <functional>
#include <optional>
#include <string>

#include "client/fetch/engine.h"
#include "client/fetch/fault.h"
#include "client/fetch/url.h"
#include "client/mount/outage.h"
#include "client/prefetch/link_window.h"
#include "client/prefetch/request_table.h"

namespace circus {

// The way to a mount's server: where it is, how it has been doing, and which request goes next.
class Link {
 public:
  // `top` is the URL of a folder, with its slash.
  Link(Engine& engine, const Url& top, Duration timeout);

  [[nodiscard]] Engine& engine() const { return engine_; }
  [[nodiscard]] Duration timeout() const { return timeout_; }
  [[nodiscard]] std::string url_of(std::string_view path) const;
  // Where the top folder's redirects ended, which is where a POST must go.
  void move_to(std::string top_url) { top_url_ = std::move(top_url); }
  // For every request. A version means something only to the server that listed it, so a balancer
  // must send all of a mount's requests to one.
  [[nodiscard]] const std::string& affinity_header() const { return affinity_header_; }
  // Stays the same across mounts of one URL.
  [[nodiscard]] FileId id_of(std::string_view path, std::string_view version, uint64_t size) const;

  [[nodiscard]] RequestTable& table() { return table_; }
  [[nodiscard]] LinkWindow& window() { return window_; }
  // Call after changing the table. Requests start from the loop, so what is wanted together goes
  // together.
  void kick();
  std::function<void(const ListingKey&)> start_listing;
  std::function<void(const BlockBatch&)> start_batch;
  std::function<bool()> may_prefetch;

  // Returns whether the link was quiet until now.
  bool note_start();
  void note_answer();
  // `stuck_since` is when a request that failed last got anywhere.
  void note_end(const std::optional<Setback>& setback, Instant stuck_since);
  [[nodiscard]] const Outage& outage() const { return outage_; }
  [[nodiscard]] Instant last_setback() const { return last_setback_; }
  [[nodiscard]] bool busy() const { return running_ > 0; }

  // Starts nothing more.
  void close() { closed_ = true; }

 private:
  void start_requests();

  Engine& engine_;
  const std::string name_;
  const std::string affinity_header_;
  std::string top_url_;
  const Duration timeout_;
  RequestTable table_;
  LinkWindow window_;
  Timer start_timer_{engine_, [this] { start_requests(); }};
  size_t running_ = 0;
  Outage outage_;
  Instant last_setback_{};
  bool closed_ = false;
};

}  // namespace circus
