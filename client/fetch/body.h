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
  Body(BufferPool& buffers, LocalCopy& copy)
      : intake_(buffers, copy,
                [this](uint64_t slice, const Hash& hash) { on_slice(slice, hash); }) {}
  virtual ~Body() = default;

  // Returns whether the bytes showed progress, or why no more of them are wanted.
  virtual tl::expected<bool, Setback> take(std::string_view bytes) = 0;
  // The response has ended in good order. Returns what is wrong with that, if anything.
  virtual std::optional<Setback> end() = 0;
  // Call once, when the intake has been closed and is idle.
  virtual void fill_in(Report& report) = 0;
  virtual void describe(DownloadStatus& status) const = 0;

  [[nodiscard]] Intake& intake() { return intake_; }
  [[nodiscard]] const Intake& intake() const { return intake_; }
  // Of the file, without framing.
  [[nodiscard]] uint64_t received_bytes() const { return received_bytes_; }

 protected:
  void add(uint64_t offset, std::string_view bytes) {
    received_bytes_ += bytes.size();
    intake_.add(offset, bytes);
  }

 private:
  virtual void on_slice(uint64_t slice, const Hash& hash) = 0;

  Intake intake_;
  uint64_t received_bytes_ = 0;
};

}  // namespace circus
