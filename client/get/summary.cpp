#include "client/get/summary.h"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <cmath>

#include "client/get/exit_code.h"
#include "common/units.h"
#include "proto/text.h"

namespace circus {
namespace {

std::string_view advice_for(Fault fault) {
  switch (fault) {
    case Fault::kDiskFull:
      return "Free some space, then run the command again.";
    case Fault::kTargetInUse:
      return "Wait for it, or choose another name with -o.";
    case Fault::kNetwork:
      return "Check the address, and that the server is running.";
    case Fault::kCertificate:
      return "If you trust the server, give its CA's certificate with --cacert.";
    case Fault::kBadData:
      return "Check the server's disk, and any proxy on the way.";
    case Fault::kKeepsChanging:
      return "Try again when nothing is writing to it.";
    case Fault::kWrongRoot:
      return "Check the URL, and the root or checksum.";
    default:
      return "";
  }
}

}  // namespace

std::string label_of(const Order& order) {
  return order.target ? order.target->name : order.url.file_name().value_or(order.url.shown);
}

std::string describe_success(const Order& order, const DownloadOutcome& outcome) {
  const double seconds = std::max(to_seconds(outcome.elapsed), 1e-3);
  const auto rate = static_cast<uint64_t>(static_cast<double>(outcome.origin_bytes) / seconds);
  return fmt::format(
      "{}: {} in {} ({}/s{}), {}{}", printable(order.target ? order.path : label_of(order)),
      format_bytes(outcome.file->size_bytes), format_duration(outcome.elapsed), format_bytes(rate),
      outcome.reused_bytes > 0 ? ", " + format_bytes(outcome.reused_bytes) + " reused" : "",
      outcome.file->verified ? "verified" : "NOT verified (the server gives no hashes)",
      order.target || order.path == kStandardOutput ? "" : ", discarded");
}

std::string describe_failure(const Order& order, const DownloadOutcome& outcome) {
  const FetchError& error = outcome.file.error();
  std::string text = printable(order.url.shown) + ": " + error.message;
  const auto add_sentence = [&text](std::string_view sentence) {
    text.append(text.ends_with('.') ? " " : ". ").append(sentence);
  };
  if (const std::string_view advice = advice_for(error.fault); !advice.empty())
    add_sentence(advice);
  if (outcome.kept_bytes > 0) {
    add_sentence("The next run resumes with the " + format_bytes(outcome.kept_bytes) + " so far.");
  }
  return text;
}

std::string describe_as_json(const Order& order, const DownloadOutcome& outcome) {
  nlohmann::ordered_json line = {
      {"url", order.url.shown},
      {"path", order.path},
      {"size", nullptr},
      {"root", nullptr},
      {"verified", outcome.file && outcome.file->verified},
      {"bytes_origin", outcome.origin_bytes},
      {"bytes_peers", 0},
      {"bytes_reused", outcome.reused_bytes},
      {"seconds", std::round(to_seconds(outcome.elapsed) * 1000) / 1000},
  };
  if (outcome.file) {
    line["size"] = outcome.file->size_bytes;
    if (outcome.file->root) line["root"] = to_hex(*outcome.file->root);
  } else {
    line["error"] = outcome.file.error().message;
    line["exit_code"] = exit_code_for(outcome.file.error().fault);
  }
  // In ASCII, so that no name can bring control characters to a terminal.
  return line.dump(-1, ' ', true, nlohmann::json::error_handler_t::replace);
}

}  // namespace circus
