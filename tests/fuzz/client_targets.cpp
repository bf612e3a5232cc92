// What circus-get and circus-mount parse: answers, stored formats, and a user's files.

#include "client/fetch/plain_offer.h"
#include "client/fetch/stream_reader.h"
#include "client/fetch/url.h"
#include "client/get/checksum_list.h"
#include "client/get/server_name.h"
#include "client/mount/fstab_options.h"
#include "client/output/journal.h"
#include "client/prefetch/successor_graph.h"
#include "client/tree/filter.h"
#include "proto/batch.h"
#include "proto/listing.h"
#include "proto/swarm_frames.h"
#include "proto/text.h"
#include "tests/fuzz/target.h"

namespace circus::fuzz {
namespace {

void require_safe_name(std::string_view name) {
  require(!name.empty() && name != "." && name != ".." &&
          name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos);
}

std::string account_of_stream(StreamReader reader, std::span<const std::string_view> pieces) {
  std::string account;
  for (std::string_view piece : pieces) {
    while (!piece.empty()) {
      const auto event = reader.next(piece);
      if (!event) return account + event.error();
      if (const auto* const payload = std::get_if<StreamReader::Payload>(&*event)) {
        require(payload->offset + payload->bytes.size() <= reader.opening()->geometry.file_bytes());
        account += payload->bytes;
      }
    }
  }
  return reader.ending() ? account + encode_frame(*reader.ending()) : account;
}

Opening small_opening() { return {Geometry(5), {}, "v"}; }

void block_stream(std::string_view input) {
  require_same_however_cut(input, [](auto pieces) { return account_of_stream({}, pieces); });
  require_same_however_cut(input, [](auto pieces) {
    return account_of_stream({{.runs = {{0, 1}}, .hashes_only = true}, small_opening()}, pieces);
  });
}

std::string account_of_news(std::span<const std::string_view> pieces) {
  FrameDecoder decoder;
  std::string account;
  for (std::string_view piece : pieces) {
    while (!piece.empty()) {
      const auto frame = next_swarm_frame(decoder, piece);
      if (!frame) return account + frame.error();
      if (*frame) account += encode_swarm_frame(**frame);
    }
  }
  return account;
}

void listing(std::string_view input) {
  if (const auto page = decode_listing(input, {})) {
    for (const ListingEntry& entry : page->entries) require_safe_name(entry.name);
  }
}

void batch_answers(std::string_view input) {
  const std::vector<BatchName> names = {{"a"}, {"b", sha256("hello")}, {"c"}};
  for (const BatchAnswer& answer : read_batch_answers(input, names)) {
    uint64_t bytes = 0;
    for (const std::string_view piece : answer.pieces) bytes += piece.size();
    require(answer.kind != BatchAnswer::Kind::kSent || bytes == answer.size_bytes);
  }
}

void response_head(std::string_view input) {
  if (const auto name = name_in_disposition(input)) require_safe_name(*name);
  const std::string value(input);
  const PlainOffer offer = PlainOffer::from(
      {.status = 206,
       .headers = {{"Content-Range", value}, {"ETag", value}, {"Last-Modified", value}}});
  require(!offer.range || offer.range->end() >= offer.range->offset);
}

void url(std::string_view input) {
  (void)without_password(input);
  const auto parsed = Url::parse("http://u:p@host/a/b")->resolve(input);
  for (const auto& each : {parsed, Url::parse(std::string(input))}) {
    if (const auto name = each ? each->file_name() : fail("")) require_safe_name(*name);
  }
}

void checksum_file(std::string_view input) {
  (void)Checksum::parse(input);
  const auto lines = text_lines(input, "file");
  if (const auto list = lines ? ChecksumList::parse(*lines, "file") : fail("")) {
    (void)list->for_file("/a/b", "b", true);
    (void)list->for_tree_file("/a/", "b");
  }
}

void glob(std::string_view input) {
  Filter filter;
  if (filter.include(input) && filter.wants("a/b/c.bin", false))
    require(filter.may_want_inside("a/b"));
}

void journal(std::string_view input) {
  if (const auto claims = decode_journal(input)) {
    for (const auto& block : claims->blocks) require(block.index < claims->geometry.block_count());
  }
}

void successor_graph(std::string_view input) {
  if (auto graph = SuccessorGraph::decode(input)) {
    for (const char* const path : {"a", "b", "a"}) graph->on_open({}, path);
    (void)graph->guess("a");
    require(SuccessorGraph::decode(graph->encode()).has_value());
  }
}

void mount_arguments(std::string_view input) {
  const auto words = split(input, ' ');
  (void)sort_arguments(from_helper_arguments({words.begin(), words.end()}));
}

std::string sample_batch() {
  std::string stream;
  append_batch_answer(stream, small_opening(), "hello", std::nullopt);
  append_batch_answer(stream, small_opening(), "hello", sha256("hello"));
  append_batch_refusal(stream, "no");
  return stream;
}

std::string sample_graph() {
  SuccessorGraph graph;
  for (const char* const path : {"a", "b", "c", "a"}) graph.on_open({}, path);
  return graph.encode();
}

}  // namespace

std::vector<Target> targets() {
  const Hash hash = sha256("hello");
  const std::string opening = encode_frame(small_opening());
  const std::string ending = encode_frame(Progress{1, 1}) + encode_frame(Ending{.root = hash});
  const Claims::Block claim{1, hash};
  return {
      {"block-stream",
       block_stream,
       {opening + encode_frame(Blocks{0, {hash}, 5}) + "hello" + ending,
        opening + encode_frame(Hashes{0, {hash}}) + ending}},
      {"swarm-frames",
       [](std::string_view input) { require_same_however_cut(input, account_of_news); },
       {encode_swarm_frame(Join{"v", 1, hash}),
        encode_swarm_frame(Standing{.finished_grants = {1}}),
        encode_swarm_frame(Welcome{"t", "s"}) + encode_swarm_frame(Peers{{{{1}, 2, hash}}}) +
            encode_swarm_frame(Tide{}) + encode_swarm_frame(Grant{}) +
            encode_swarm_frame(Have{{{1, 2}}})}},
      {"listing",
       listing,
       {encode_listing({"id", {}, {{"a b", false, false, 1, {}, "v"}, {"c", true}}, {{"c"}}})}},
      {"batch-answers", batch_answers, {sample_batch()}},
      {"response-head",
       response_head,
       {"attachment; filename=\"a\\\"b\"; filename*=UTF-8''%C3%A9", "bytes 1-2/3", "bytes */3"}},
      {"url", url, {"https://u:p@[::1]:80/a b/%41?q#f", "../c", "host/x"}},
      {"checksum-file",
       checksum_file,
       {to_hex(hash) + " *./a/b\r\n# c\nSHA256 (b) = " + to_hex(hash), "sha256:" + to_hex(hash)}},
      {"glob", glob, {"a/**/[a-c].b?n", "/a/*/"}},
      {"journal",
       journal,
       {encode_journal_header(Geometry(kMiB), hash) + encode_journal_record({&claim, 1})}},
      {"successor-graph", successor_graph, {sample_graph()}},
      {"mount-arguments",
       mount_arguments,
       {"http://h/ /mnt -sn -o ro,cache-size=1G,x-a=b -t circus"}},
  };
}

}  // namespace circus::fuzz
