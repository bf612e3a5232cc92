#include "client/get/options.h"

#include <CLI/CLI.hpp>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>
#include <set>

#include "client/get/exit_code.h"
#include "common/text_file.h"
#include "common/units.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kMaxHeaderFileBytes = 64 * kKiB;
constexpr size_t kMaxMirrors = 32;

constexpr std::string_view kExamples = R"(Examples:
  circus-get http://host:7470/model.bin
  circus-get http://host:7470/a.iso http://host:7470/b.iso -d images --limit-rate 10M
  circus-get http://host:7470/model.bin -o /dev/null --json      # learn its root
  circus-get http://host:7470/model.bin --root "$root"           # accept nothing else

A file gets its name only when it is whole and verified. To resume, run the command again.
)";

std::string help_footer() {
  std::string text(kExamples);
  text += fmt::format("\nExit codes:\n  {:>2}  the command line is wrong", kExitUsage);
  for (const ExitCode& entry : kExitCodes)
    text += fmt::format("\n  {:>2}  {}", entry.code, entry.meaning);
  return text;
}

Result<uint64_t> parse_rate(const std::string& text) {
  return parse_bytes(text.ends_with("/s") ? text.substr(0, text.size() - 2) : text);
}

Result<Hash> parse_root(const std::string& text) {
  if (const auto hash = hash_from_hex(trim(text))) return *hash;
  return fail("'" + printable(text) + "' is not 64 hex digits");
}

Result<uint32_t> parse_count(const std::string& text) {
  const auto count = parse_decimal(text);
  if (!count) return fail("'" + printable(text) + "' is not a whole number");
  return static_cast<uint32_t>(std::min<uint64_t>(*count, UINT32_MAX));
}

Result<Duration> parse_timeout(const std::string& text) {
  auto timeout = parse_duration(text);
  if (timeout == Duration{}) return fail("it must be more than 0");
  return timeout;
}

Result<std::string> parse_path(const std::string& text) {
  if (text.empty()) return fail("the name is empty");
  return text;
}

bool is_null_device(const std::string& path) {
  struct stat given{};
  struct stat null{};
  return stat(path.c_str(), &given) == 0 && stat("/dev/null", &null) == 0 &&
         S_ISCHR(given.st_mode) && given.st_rdev == null.st_rdev;
}

Result<Order> order_to_file(Url url, const std::string& file) {
  if (file == kStandardOutput || is_null_device(file)) return Order{std::move(url), file};
  const std::filesystem::path path(file);
  if (!path.has_filename()) return fail(printable(file) + " names a folder; use -d for that");
  return Order{std::move(url), file, PartialFile::Target{path.parent_path(), path.filename()}};
}

Result<Order> order_to_folder(Url url, const std::string& folder) {
  const auto name = url.file_name();
  if (!name) return fail(name.error());
  return Order{std::move(url), std::filesystem::path(folder) / *name,
               PartialFile::Target{folder, *name, !folder.empty()}};
}

Result<std::vector<Order>> orders_for(const std::vector<std::string>& urls, const std::string& file,
                                      const std::string& folder) {
  std::vector<Order> orders;
  std::set<std::string> paths;
  for (const std::string& text : urls) {
    auto url = Url::parse(text);
    if (!url) return fail(url.error());
    auto order = file.empty() ? order_to_folder(std::move(*url), folder)
                              : order_to_file(std::move(*url), file);
    if (!order) return fail(order.error());
    if (order->target && !paths.insert(order->path).second) {
      return fail("more than one URL would be saved as " + printable(order->path));
    }
    orders.push_back(std::move(*order));
  }
  return orders;
}

Result<> add_headers(Credentials& credentials, const std::string& argument) {
  if (!argument.starts_with('@')) return credentials.add_header(argument);
  const auto lines = read_text_lines(argument.substr(1), kMaxHeaderFileBytes);
  if (!lines) return fail(lines.error());
  for (const TextLine& line : *lines) {
    if (auto added = credentials.add_header(line.text); !added) return added;
  }
  return {};
}

Result<> load_access(Engine::Options& engine, const std::string& token_file,
                     const std::vector<std::string>& headers) {
  for (const std::string& path : {engine.ca_file, engine.netrc_file}) {
    if (!path.empty() && access(path.c_str(), R_OK) != 0) return fail_errno("read", path);
  }
  for (const std::string& header : headers) {
    if (auto added = add_headers(engine.credentials, header); !added) return added;
  }
  return token_file.empty() ? Result<>() : engine.credentials.add_token_file(token_file);
}

Result<> add_mirrors(Options& options, const std::vector<std::string>& mirrors) {
  if (mirrors.size() > kMaxMirrors) return fail(fmt::format("at most {} mirrors", kMaxMirrors));
  for (const std::string& text : mirrors) {
    const auto url = Url::parse(text);
    if (!url) return fail(url.error());
    options.engine.credentials.trust(*url);
    options.download.mirrors.push_back(url->full);
  }
  return {};
}

int refuse(std::string_view reason) {
  fmt::print(stderr, "circus-get: {}\nTry 'circus-get --help'.\n", printable(reason));
  return kExitUsage;
}

// Adds an option whose text `parse` turns into `value`.
template <typename T, typename Parse>
CLI::Option* add_value(CLI::App& app, const std::string& names, const std::string& placeholder,
                       T& value, Parse parse, const std::string& help) {
  const auto assign = [names, parse, &value](const std::string& text) {
    const auto parsed = parse(text);
    if (!parsed) throw CLI::ValidationError(names, parsed.error().message);
    value = *parsed;
  };
  return app.add_option_function<std::string>(names, assign, help)
      ->option_text(placeholder)
      ->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);
}

}  // namespace

std::variant<Options, int> parse_command_line(int argc, char** argv) {
  Options options;
  std::vector<std::string> urls;
  std::string file;
  std::string folder;
  std::string token_file;
  std::vector<std::string> headers;
  std::vector<std::string> mirrors;
  RetryLimits& retry = options.download.retry;

  CLI::App app("Downloads files, verified and resumable.\n", "circus-get");
  app.footer(help_footer());
  app.get_formatter()->column_width(27);
  app.set_help_flag("-h,--help", "Print this help");
  app.set_version_flag("-V,--version", "circus-get " CIRCUS_VERSION, "Print the version");
  app.add_option("URL", urls, "A file on a Circus server or any web server")
      ->required()
      ->option_text("...");
  add_value(app, "-o,--output", "FILE", file, parse_path,
            "Save as FILE; - streams, /dev/null discards")
      ->excludes(add_value(app, "-d,--output-dir", "DIR", folder, parse_path,
                           "Save in DIR, under the name in the URL"));
  add_value(app, "--root", "HEX", options.download.root, parse_root,
            "Accept only the content with this Merkle root");
  add_value(app, "--checksum", "TYPE:HEX", options.download.checksum, Checksum::parse,
            "Accept only this sha256 or sha512 checksum");
  app.add_option("--mirror", mirrors, "Also fetch the file from here; may be repeated")
      ->option_text("URL")
      ->allow_extra_args(false);
  add_value(app, "--limit-rate", "RATE", options.engine.max_bytes_per_second, parse_rate,
            "Most bytes a second, such as 500K or 10M");
  app.add_flag("-q,--quiet", options.quiet, "Print only errors");
  app.add_flag("--json", options.json, "Print a line of JSON for each file");
  add_value(app, "--cacert", "FILE", options.engine.ca_file, parse_path,
            "Trust these certificates, not the system's");
  add_value(app, "--token-file", "FILE", token_file, parse_path,
            "Send the access token that is in FILE");
  app.add_option("-H,--header", headers, "Send this header, or those in @FILE")
      ->option_text("'NAME: VALUE'")
      ->allow_extra_args(false);
  add_value(app, "--netrc-file", "FILE", options.engine.netrc_file, parse_path,
            "Take passwords from FILE, not ~/.netrc");
  bool& use_netrc = options.engine.use_netrc;
  app.add_flag_callback(
         "-n,--netrc", [&] { use_netrc = true; }, "Use ~/.netrc (the default)")
      ->trigger_on_parse();
  app.add_flag_callback(
         "--no-netrc", [&] { use_netrc = false; }, "Do not use ~/.netrc")
      ->trigger_on_parse();
  app.add_option("-x,--proxy", options.engine.proxy,
                 "Use this proxy, not http_proxy or https_proxy")
      ->option_text("URL");
  add_value(app, "-T,--timeout", "TIME", options.download.stall_timeout, parse_timeout,
            "Reconnect after this long without progress (" +
                format_duration(options.download.stall_timeout) + ")");
  add_value(app, "--retry", "N", retry.max_retries, parse_count,
            fmt::format("Most retries in a row without progress ({})", retry.max_retries));
  add_value(
      app, "--retry-max-time", "TIME", retry.max_total_wait, parse_timeout,
      "Most time to spend between those retries (" + format_duration(retry.max_total_wait) + ")");
  app.add_flag("--retry-connrefused", retry.wait_for_server,
               "Also wait for a server that is not up yet");

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    return refuse(error.what());
  }
  if (options.download.root && urls.size() > 1) return refuse("--root takes exactly one URL");
  if ((options.download.checksum || !mirrors.empty()) && urls.size() > 1) {
    return refuse("--checksum and --mirror take exactly one URL");
  }
  if (file == kStandardOutput && options.json)
    return refuse("-o - and --json both need standard output");
  if (auto added = add_mirrors(options, mirrors); !added) return refuse(added.error().message);
  auto orders = orders_for(urls, file, folder);
  if (!orders) return refuse(orders.error().message);
  options.orders = std::move(*orders);
  for (const Order& order : options.orders) options.engine.credentials.trust(order.url);
  if (auto loaded = load_access(options.engine, token_file, headers); !loaded) {
    return refuse(loaded.error().message);
  }
  return options;
}

}  // namespace circus
