#pragma once

#include <optional>
#include <string_view>

#include "client/fetch/intake.h"
#include "client/fetch/report.h"
#include "client/fetch/status.h"

namespace circus {

// Takes one kind of response body into the local copy. Destroy it only when its intake is idle.
class Body {
 public:
  // The ask must outlive it.
  Body(BufferPool& buffers, LocalCopy& copy, const Ask& ask)
      : copy_(copy),
        ask_(ask),
        intake_(buffers, copy, !ask.sample,
                [this](uint64_t slice, const Hash& hash) { on_slice(slice, hash); }) {}
  virtual ~Body() = default;

  struct Headway {
    uint64_t file_bytes = 0;
    bool other = false;  // Something else showed that the server is getting on.
  };
  // Returns what the bytes brought, or why no more of them are wanted.
  virtual tl::expected<Headway, Setback> take(std::string_view bytes) = 0;
  // The response has ended in good order. Returns what is wrong with that, if anything.
  virtual std::optional<Setback> end() = 0;
  // Call once, when the intake has been closed and is idle.
  virtual void fill_in(Report& report) {
    report.good_blocks = good_blocks_;
    report.bad_blocks = std::move(bad_blocks_);
  }
  virtual void describe(DownloadStatus& status) const = 0;

  [[nodiscard]] Intake& intake() { return intake_; }
  [[nodiscard]] const Intake& intake() const { return intake_; }
  // Of the file, without framing.
  [[nodiscard]] uint64_t received_bytes() const { return received_bytes_; }

 protected:
  [[nodiscard]] LocalCopy& copy() const { return copy_; }
  [[nodiscard]] const Ask& ask() const { return ask_; }

  void add(uint64_t offset, std::string_view bytes) {
    received_bytes_ += bytes.size();
    intake_.add(offset, bytes);
  }
  // A whole block has come, with this hash. Returns whether the ledger agrees with it.
  bool settle(BlockIndex block, const Hash& hash) {
    Ledger& ledger = copy_.ledger();
    const bool good = ask_.sample ? ledger.compare(block, hash, ask_.source)
                                  : ledger.hold(block, hash, ask_.source);
    if (!good) return reject(block);
    ++good_blocks_;
    return true;
  }
  bool reject(BlockIndex block) {
    bad_blocks_.push_back(block);
    return false;
  }

 private:
  virtual void on_slice(uint64_t slice, const Hash& hash) = 0;

  LocalCopy& copy_;
  const Ask& ask_;
  Intake intake_;
  uint64_t received_bytes_ = 0;
  uint32_t good_blocks_ = 0;
  std::vector<BlockIndex> bad_blocks_;
};

}  // namespace circus
