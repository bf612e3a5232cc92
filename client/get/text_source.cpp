#include "client/get/text_source.h"

#include <unistd.h>

#include "client/fetch/document.h"
#include "client/fetch/url.h"
#include "client/ui/web_address.h"
#include "common/file_io.h"
#include "proto/text.h"

namespace circus {
namespace {

// About half a million lines.
constexpr size_t kMaxTextSourceBytes = 64 * kMiB;

using Fetched = tl::expected<std::string, FetchError>;

Fetched fetch_text(const std::string& source, const Engine::Options& access,
                   const DownloadOptions& patience, const Notify& notify) {
  const auto url = Url::parse(source);
  if (!url) return tl::unexpected(FetchError{Fault::kLocalFile, url.error().message});
  const std::string label = printable(url->shown) + ": ";
  Engine engine(access);
  Document::Reply reply;
  const Document request(
      engine, {.url = url->full},
      {.max_bytes = kMaxTextSourceBytes,
       .stall_timeout = patience.stall_timeout,
       .retry = patience.retry,
       .announces_silence = true},
      [&](const std::string& line) { notify(label + line); },
      [&](Document::Reply last) {
        reply = std::move(last);
        engine.stop();
      });
  engine.run();
  if (!reply.setback) return std::move(reply.body);
  const FetchError& error = reply.setback->error;
  return tl::unexpected(FetchError{error.fault, label + error.message, error.advice});
}

FetchError as_local_fault(const Error& error) { return {Fault::kLocalFile, error.message}; }

}  // namespace

std::string text_source_name(const std::string& source) {
  if (source == "-") return "standard input";
  return is_web_address(source) ? without_password(source) : source;
}

tl::expected<std::vector<TextLine>, FetchError> read_text_source(const std::string& source,
                                                                 const Engine::Options& access,
                                                                 const DownloadOptions& patience,
                                                                 const Notify& notify) {
  const auto read_local = [&source] {
    return source == "-" ? read_to_end(STDIN_FILENO, kMaxTextSourceBytes, "standard input")
                         : read_file(source, kMaxTextSourceBytes);
  };
  const Fetched bytes = is_web_address(source) ? fetch_text(source, access, patience, notify)
                                               : read_local().map_error(as_local_fault);
  if (!bytes) return tl::unexpected(bytes.error());
  return text_lines(*bytes, text_source_name(source)).map_error(as_local_fault);
}

}  // namespace circus
