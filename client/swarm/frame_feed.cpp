#include "client/swarm/frame_feed.h"

#include "common/units.h"

namespace circus {

FrameFeed::FrameFeed(Engine& engine, OutgoingRequest request,
                     std::function<bool(SwarmFrame)> on_frame, std::function<void()> wake)
    : on_frame_(std::move(on_frame)), wake_(std::move(wake)) {
  request.method = OutgoingRequest::Method::kPost;
  request.headers.push_back("Content-Type: " + std::string(kBlockStreamType));
  request.carries_file_data = false;
  transfer_.emplace(engine, std::move(request), static_cast<Receiver&>(*this));
}

void FrameFeed::age(Duration passed, Duration limit) {
  silence_ += passed;
  if (ended() || silence_ <= limit) return;
  on_end(Setback{{Fault::kNetwork, "no news from the server for " + format_duration(limit)}});
}

bool FrameFeed::on_head(const ReceivedHead& head) {
  head_ = head;
  return true;
}

bool FrameFeed::on_body(std::string_view bytes) {
  if (head_.status != 200) {
    error_body_ += bytes.substr(0, kMaxCauseBytes);
    return error_body_.size() < kMaxCauseBytes;
  }
  wake_();
  for (;;) {
    auto frame = next_swarm_frame(decoder_, bytes);
    if (!frame) setback_ = {{Fault::kBadData, "the server's news is broken: " + frame.error()}};
    if (!frame || !*frame) return frame.has_value();
    silence_ = {};
    if (!on_frame_(std::move(**frame))) return false;
  }
}

void FrameFeed::on_end(std::optional<Setback> setback) {
  if (head_.status != 0 && head_.status != 200) {
    setback = refusal(OutgoingRequest::Method::kPost, head_, error_body_);
  }
  if (!setback_) setback_ = std::move(setback);
  transfer_.reset();
  wake_();
}

}  // namespace circus
