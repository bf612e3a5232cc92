#include "client/get/options.h"

#include <CLI/CLI.hpp>
#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>

#include "client/fetch/url_secrets.h"
#include "client/get/exit_code.h"
#include "client/get/print_roots.h"
#include "client/get/sources.h"
#include "client/ui/option_values.h"
#include "common/text_file.h"
#include "common/units.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kMaxHeaderFileBytes = 64 * kKiB;
constexpr size_t kMaxMirrors = 32;
constexpr uint32_t kBulkDownloadsAtOnce = 4;
constexpr uint32_t kMaxDownloadsAtOnce = 16;

constexpr std::string_view kExamples = R"(Examples:
  circus-get http://host:7470/model.bin
  circus-get http://host:7470/a.iso http://host:7470/b.iso -d images --limit-rate 10M
  circus-get -r http://host:7470/models/ -d models --exclude '*.pt'
  circus-get --hotspot http://host:7470/model.bin                # on many machines at once
  circus-get -i urls.txt --checksum-file SHA256SUMS
  circus-get --print-root model.bin                              # for publishers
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

Result<Hash> parse_root(const std::string& text) {
  if (const auto hash = hash_from_hex(trim(text))) return *hash;
  return fail("'" + printable(text) + "' is not 64 hex digits");
}

Result<uint32_t> parse_count(const std::string& text) {
  const auto count = parse_decimal(text);
  if (!count) return fail("'" + printable(text) + "' is not a whole number");
  return static_cast<uint32_t>(std::min<uint64_t>(*count, UINT32_MAX));
}

Result<uint32_t> parse_parallel(const std::string& text) {
  auto count = parse_count(text);
  if (!count || (*count >= 1 && *count <= kMaxDownloadsAtOnce)) return count;
  return fail(fmt::format("it must be from 1 to {}", kMaxDownloadsAtOnce));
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
    // The name must not depend on which server answers.
    options.placement.url_names = true;
    options.placement.header_names = false;
  }
  return {};
}

void add_tree_options(CLI::App& app, Options& options) {
  CLI::Option* const recursive = app.add_flag("-r,--recursive", options.placement.recursive,
                                              "Copy folders from a Circus server");
  const auto add_globs = [&](const std::string& name, auto add, const std::string& help) {
    const auto take = [name, add, &options](const std::vector<std::string>& globs) {
      for (const std::string& glob : globs) {
        const Result<> added = (options.tree.filter.*add)(glob);
        if (!added) throw CLI::ValidationError(name, added.error().message);
      }
    };
    app.add_option_function<std::vector<std::string>>(name, take, help)
        ->option_text("GLOB")
        ->allow_extra_args(false)
        ->needs(recursive);
  };
  add_globs("--include", &Filter::include, "With -r: only what matches one of these");
  add_globs("--exclude", &Filter::exclude, "With -r: nothing that matches one of these");
  app.add_flag("-N,--timestamping", options.tree.trust_times,
               "With -r: skip files by size and time, unread")
      ->option_text(" ")
      ->needs(recursive);
}

// What people type out of habit from curl and wget. All but -s are what happens anyway.
void add_habitual_flags(CLI::App& app, Options& options) {
  app.add_flag("-s,--silent", options.quiet)->group("");
  for (const char* const names :
       {"-L,--location", "-f,--fail", "-S,--show-error", "-c,--continue"}) {
    app.add_flag(names)->group("");
  }
}

bool names_standard_output(std::string_view path) {
  return path == "/dev/stdout" || path == "/dev/fd/1" || path == "/proc/self/fd/1";
}

void add_peer_options(CLI::App& app, Options& options) {
  app.add_flag("--hotspot", options.hotspot, "Trade blocks with the file's other downloaders");
  add_value(app, "--peer-listen", "ADDR:PORT", options.peers.listen, Hotspot::parse_listen,
            "Serve peers here, or 'none' (any free port)");
  add_value(app, "--limit-upload", "RATE", options.peers.max_upload_bytes_per_second, parse_rate,
            "Most bytes a second to peers");
  add_value(app, "--seed-time", "TIME", options.peers.seed_time, parse_duration,
            "Serve a finished file this long (while needed, up to " +
                format_duration(Hotspot::kDefaultSeedTime) + ")");
}

}  // namespace

std::variant<Options, int> parse_command_line(int argc, char** argv) {
  Options options;
  Sources sources;
  Placement& placement = options.placement;
  std::optional<uint32_t> downloads_at_once;
  bool print_root = false;
  std::string token_file;
  std::vector<std::string> headers;
  std::vector<std::string> mirrors;
  RetryLimits& retry = options.download.retry;

  CLI::App app("Downloads files, verified and resumable.\n", "circus-get");
  app.footer(help_footer());
  app.get_formatter()->column_width(27);
  app.set_help_flag("-h,--help", "Print this help");
  app.set_version_flag("-V,--version", "circus-get " CIRCUS_VERSION, "Print the version");
  app.add_option("URL", sources.urls, "A file on a Circus server or any web server")
      ->option_text("...");
  add_value(app, "-o,--output", "FILE", placement.file, parse_path,
            "Save as FILE; - streams, /dev/null discards")
      ->excludes(add_value(app, "-d,--output-dir", "DIR", placement.folder, parse_path,
                           "Save in DIR, under the name in the URL"));
  app.add_option("-i,--input-file", sources.url_lists, "Also the URLs in LIST: a path, - or a URL")
      ->option_text("LIST")
      ->allow_extra_args(false);
  add_tree_options(app, options);
  add_value(app, "-j,--parallel-max", "N", downloads_at_once, parse_parallel,
            fmt::format("Files at once ({} with -r or -i, else 1)", kBulkDownloadsAtOnce));
  app.add_flag("-J,--remote-header-name", placement.header_names,
               "Always take the server's name for a file")
      ->option_text(" ")
      ->excludes(
          app.add_flag("-O,--remote-name", placement.url_names, "Never take it")->option_text(" "));
  add_value(app, "--checksum-file", "FILE", sources.checksum_file, parse_path,
            "Check against SHA256SUMS or the like: a path or a URL");
  app.add_flag("--print-root", print_root, "Print the roots of local files, given for URLs");
  add_value(app, "--root", "HEX", options.download.root, parse_root,
            "Accept only the content with this Merkle root");
  add_value(app, "--checksum", "TYPE:HEX", options.download.checksum, Checksum::parse,
            "Accept only this sha256 or sha512 checksum")
      ->excludes("--checksum-file");
  app.add_option("--mirror", mirrors, "Also fetch the file from here; may be repeated")
      ->option_text("URL")
      ->allow_extra_args(false);
  add_value(app, "--limit-rate", "RATE", options.engine.max_bytes_per_second, parse_rate,
            "Most bytes a second, such as 500K or 10M");
  add_peer_options(app, options);
  app.add_flag("-q,--quiet", options.quiet, "Print only errors");
  add_habitual_flags(app, options);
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
    return refuse(with_secrets_masked(error.what()));
  }
  if (print_root && sources.urls.empty()) return refuse("--print-root needs a file");
  if (print_root) return print_roots(sources.urls, options.json);
  if (names_standard_output(placement.file)) placement.file = kStandardOutput;
  if (placement.recursive && !placement.file.empty()) return refuse("with -r, use -d and not -o");
  if (placement.file == kStandardOutput && options.json) {
    return refuse("-o - and --json both need standard output");
  }
  if (auto added = add_mirrors(options, mirrors); !added) return refuse(added.error().message);
  if (auto loaded = load_access(options.engine, token_file, headers); !loaded) {
    return refuse(loaded.error().message);
  }
  if (const auto exit_code = take_orders(sources, options)) return *exit_code;
  const bool is_one_file = options.orders.size() == 1 && !placement.recursive;
  if ((options.download.root || options.download.checksum) && !is_one_file) {
    return refuse("--root and --checksum take exactly one URL, of a file");
  }
  if (!mirrors.empty() && options.orders.size() > 1)
    return refuse("--mirror takes exactly one URL");
  if (!sources.checksum_file.empty()) {
    if (const auto exit_code = take_checksums(sources.checksum_file, options)) return *exit_code;
  }

  const bool are_many = placement.recursive || !sources.url_lists.empty();
  options.downloads_at_once = downloads_at_once.value_or(are_many ? kBulkDownloadsAtOnce : 1);
  if (placement.file == kStandardOutput) options.downloads_at_once = 1;
  options.is_bulk = !is_one_file && (are_many || options.downloads_at_once > 1);
  return options;
}

}  // namespace circus
