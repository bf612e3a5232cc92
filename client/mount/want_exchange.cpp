#include "client/mount/want_exchange.h"

#include <utility>

namespace circus {
namespace {

Want for_version(Want want, const RemoteFile& file) {
  want.version = file.opening.version;
  return want;
}

OutgoingRequest post_of(const Link& link, const RemoteFile& file, const Want& want) {
  const std::string type(kBlockStreamType);
  return {.method = OutgoingRequest::Method::kPost,
          .url = link.url_of(file.path),
          .headers = {"Accept: " + type, "Content-Type: " + type},
          .body = encode_frame(for_version(want, file))};
}

std::optional<Setback> expect_block_stream(const ReceivedHead& head) {
  if (head.media_type == kBlockStreamType) return std::nullopt;
  return Setback{.error = {Fault::kServer, "something other than the Circus server answered"}};
}

}  // namespace

WantExchange::WantExchange(Link& link, FilePtr file, const Want& want, OnBlock on_block,
                           OnEnd on_end)
    : link_(link),
      file_(std::move(file)),
      on_block_(std::move(on_block)),
      reader_(for_version(want, *file_), file_->opening),
      request_(link, post_of(link, *file_, want),
               {expect_block_stream, std::bind_front(&WantExchange::take, this),
                [this, on_end = std::move(on_end)](std::optional<Setback> setback) {
                  on_end(verdict(std::move(setback)));
                }}) {}

std::optional<Setback> WantExchange::take(std::string_view bytes, StallTimer& stall_timer) {
  for (;;) {
    const auto event = reader_.next(bytes);
    if (!event) return Setback{.error = {Fault::kBadData, "bad block stream: " + event.error()}};
    if (std::holds_alternative<StreamReader::NeedMore>(*event)) return std::nullopt;
    if (const auto* const payload = std::get_if<StreamReader::Payload>(&*event)) {
      stall_timer.note_bytes(payload->bytes.size());
      add_payload(*payload);
    } else {
      stall_timer.note_progress();
    }
  }
}

void WantExchange::add_payload(StreamReader::Payload payload) {
  link_.window().note_bytes(payload.bytes.size(), Clock::now(), link_.table().has_backlog());
  const Geometry& geometry = file_->geometry();
  while (!payload.bytes.empty()) {
    const auto block = static_cast<BlockIndex>(payload.offset / geometry.block_bytes());
    const uint64_t block_bytes = geometry.range_of(block).size;
    const std::string_view part = payload.bytes.substr(0, block_bytes - block_.size());
    block_.reserve(block_bytes);
    block_ += part;
    payload = {payload.offset + part.size(), payload.bytes.substr(part.size())};
    if (block_.size() == block_bytes) {
      on_block_(block, reader_.take_hash(block), std::exchange(block_, {}));
    }
  }
}

std::optional<Setback> WantExchange::verdict(std::optional<Setback> setback) const {
  const std::optional<Ending>& ending = reader_.ending();
  if (!ending) {
    if (setback && setback->error.fault == Fault::kNotFound) {
      return Setback{.error = {kStaleFault, "it is gone from the server"}, .may_pass = false};
    }
    return setback.value_or(Setback{.error = {Fault::kNetwork, "the stream was cut short"}});
  }
  if (ending->status == Ending::Status::kComplete) return std::nullopt;
  if (ending->status == Ending::Status::kChanged) {
    return Setback{.error = {kStaleFault, "it has changed on the server"}, .may_pass = false};
  }
  return Setback{
      .error = {Fault::kServer, "the server stopped: " + one_line_cause(ending->message)},
      .may_pass = ending->status != Ending::Status::kUnreadable};
}

bool WantExchange::hashes_withdrawn() const {
  return reader_.ending() && reader_.ending()->status == Ending::Status::kChanged &&
         reader_.opening()->version == file_->opening.version;
}

}  // namespace circus
