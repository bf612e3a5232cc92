#pragma once

#include <deque>
#include <list>

#include "client/fetch/ask_exchange.h"
#include "client/fetch/gathering.h"
#include "client/fetch/source.h"

namespace circus {

// What a download lends to its gatherer.
struct GatherContext {
  Engine& engine;
  LocalCopy& copy;
  RetryLimits retry;
  Duration stall_timeout;
  Notify notify;
  std::function<void()> wake;        // Has advance() called from the loop.
  std::vector<std::string> headers;  // For every request to a server.
};

// Gathers from the origin and its mirrors in batches: it carries out what the picker and the
// sources decide.
class Spread final : public Gatherer {
 public:
  Spread(GatherContext context, Gather plan);

  void advance() override;
  void stop() override;
  [[nodiscard]] bool finished() const override { return stopping_ && flights_.empty(); }
  [[nodiscard]] Gathered take_outcome() override;
  [[nodiscard]] uint64_t origin_bytes() const override;
  void describe(DownloadStatus& status) const override;

 private:
  struct Flight {
    size_t source = 0;
    std::optional<Picker::BatchId> batch;
    std::optional<AskExchange> exchange;
  };

  void land(Flight& flight, Instant now);
  void land_from_origin(const Ask& ask, Report report, Instant now);
  void launch_all(Instant now);
  void launch(size_t source, std::optional<Picker::BatchId> batch, Ask ask);
  [[nodiscard]] bool has_useful_mirror() const;

  const GatherContext context_;
  const Gather plan_;
  std::deque<Source> sources_;  // The origin first.
  Picker picker_;
  std::list<Flight> flights_;
  Timer ticker_;
  Instant next_notice_;  // Of silence, which all lanes would tell of at once.

  bool stopping_ = false;
  Report trouble_;
  uint32_t good_blocks_ = 0;
  uint64_t landed_bytes_ = 0;
};

}  // namespace circus
