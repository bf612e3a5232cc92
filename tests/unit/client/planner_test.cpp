#include "client/fetch/planner.h"

#include <doctest/doctest.h>

#include "proto/merkle.h"
#include "tests/unit/client/pictures.h"

namespace circus {
namespace {

constexpr size_t kMaxSteps = 2000;

std::optional<Hash> root_of(std::string_view file) {
  return merkle_root(geometry_of(file), hashes_of(file));
}

// Runs a planner against a model of the server, and writes down its steps.
struct Scene {
  std::string file;  // Also its version.
  Ledger ledger;
  std::optional<Hash> pinned_root;
  bool root_at_hand = false;
  std::function<void()> before_ask = [] {};
  std::function<bool(BlockIndex)> damaged = [](BlockIndex) { return false; };
  std::function<bool()> cut = [] { return false; };
  std::optional<Fault> fault;

  std::string run() {
    Planner planner("url", pinned_root, RetryPolicy({}, 1), [](const std::string&) {});
    std::string steps;
    for (size_t count = 0; count < kMaxSteps; ++count) {
      const Planner::Step step = planner.next(ledger);
      if (const auto* const ask = std::get_if<Ask>(&step)) {
        steps += name_of(*ask) + " ";
        before_ask();
        planner.note(*ask, answer(*ask), ledger);
      } else if (const auto* const prepare = std::get_if<Planner::Prepare>(&step)) {
        ledger.reshape(prepare->geometry);
      } else if (std::holds_alternative<Planner::Wait>(step)) {
        steps += "wait ";
      } else if (const auto* const error = std::get_if<FetchError>(&step)) {
        fault = error->fault;
        return steps + "fail";
      } else {
        CHECK(std::get<Planner::Commit>(step).root == root_of(file));
        CHECK(ledger.root() == root_of(file));
        return steps + "commit";
      }
    }
    FAIL("the planner goes on for ever");
    return steps;
  }

  static std::string name_of(const Ask& ask) {
    if (ask.kind != Ask::Kind::kWant) return ask.kind == Ask::Kind::kHead ? "head" : "get";
    if (ask.want.hashes_only) return "hashes";
    if (ask.want.runs.empty()) return ask.want.with_root ? "root" : "probe";
    BlockSet blocks(ask.opening->geometry.block_count());
    for (const BlockRun run : ask.want.runs) blocks.insert(run);
    return (ask.want.recheck ? "recheck" : "") + picture_of(blocks);
  }

  Report answer(const Ask& ask) {
    Report report{.answered = true, .circus_url = "final"};
    if (ask.kind == Ask::Kind::kHead) return report;
    report.opening = {.geometry = geometry_of(file), .version = file};
    if (ask.opening && ask.want.version != file) {
      report.ending = {.status = Ending::Status::kChanged};
      return report;
    }
    Want want = ask.want;
    if (ask.kind == Ask::Kind::kEverything) {
      ledger.reshape(geometry_of(file));
      want = {.runs = {geometry_of(file).all()}, .with_root = true};
    }
    if (want.hashes_only) report.hash_list = hashes_of(file);
    for (const BlockRun run : want.hashes_only ? std::vector<BlockRun>{} : want.runs) {
      for (BlockIndex block = run.first; block < run.end(); ++block) {
        if (cut()) {
          report.setback = Setback{};
          return report;
        }
        if (damaged(block)) {
          report.bad_blocks.push_back(block);
        } else {
          ledger.hold(block, hash_of(file[block]));
          ++report.good_blocks;
        }
      }
    }
    report.ending = {.root = want.with_root || root_at_hand ? root_of(file) : std::nullopt};
    return report;
  }
};

TEST_CASE("a fresh download is one GET") {
  CHECK(Scene{"abcd"}.run() == "get commit");
  CHECK(Scene{""}.run() == "get commit");
}

TEST_CASE("a resume asks for what it lacks, and repairs what differs") {
  CHECK(Scene{"abcd", ledger_of("a..d")}.run() == "head probe .##. commit");
  CHECK(Scene{"abcd", ledger_of("abcd")}.run() == "head probe root commit");
  CHECK(Scene{"abcd", ledger_of("ax.d")}.run() == "head probe ..#. hashes .#.. commit");
  CHECK(Scene{"abcdef", ledger_of("ab.")}.run() == "head probe ..#### commit");
}

TEST_CASE("nothing is committed before the claimed blocks are read back") {
  Planner planner("url", root_of("a"), RetryPolicy({}, 1), [](const std::string&) {});
  Scene scene{"a", Ledger(Leftovers{.claims = {geometry_of("a"), {{0, hash_of('a')}}}})};
  for (int i = 0; i < 2; ++i) {
    const Ask ask = std::get<Ask>(planner.next(scene.ledger));
    planner.note(ask, scene.answer(ask), scene.ledger);
  }
  CHECK(std::holds_alternative<Planner::Prepare>(planner.next(scene.ledger)));
  CHECK(std::holds_alternative<Planner::AwaitCheck>(planner.next(scene.ledger)));
  scene.ledger.note_reading(0, {hash_of('a')});
  CHECK(std::holds_alternative<Planner::Commit>(planner.next(scene.ledger)));
}

TEST_CASE("a wrong root fails as early as it can, and drops no block") {
  Scene scene{"wxyz", ledger_of("ab.."), root_of("abcd")};
  SUBCASE("the server knows its root") {
    scene.root_at_hand = true;
    CHECK(scene.run() == "head probe fail");
  }
  SUBCASE("it does not") { CHECK(scene.run() == "head probe ..## fail"); }
  SUBCASE("its file has another size") {
    scene.file = "w";
    CHECK(scene.run() == "head probe root fail");
  }
  CHECK(scene.fault == Fault::kWrongRoot);
  scene.ledger.keep_matching(hashes_of("abcd"));
  CHECK(picture_of(scene.ledger.held()) == "##..");
}

TEST_CASE("a block that keeps failing is rechecked, and then given up") {
  Scene scene{.file = "abc", .damaged = [](BlockIndex block) { return block == 1; }};
  CHECK(scene.run() == "get .#. recheck.#. recheck.#. recheck.#. fail");
  CHECK(scene.fault == Fault::kBadData);
}

TEST_CASE("a file that keeps changing is given up") {
  Scene scene{"ab", ledger_of("a.")};
  scene.before_ask = [&] { ++scene.file[1]; };
  CHECK(scene.run().ends_with("probe .# fail"));
  CHECK(scene.fault == Fault::kKeepsChanging);
}

TEST_CASE("under any mix of faults it ends, and commits only the server's file") {
  uint32_t commits = 0;
  for (uint32_t seed = 1; seed <= 300; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    const auto letters = [&](std::string_view alphabet) {
      std::string text(random() % 9, ' ');
      for (char& letter : text) letter = alphabet[random() % alphabet.size()];
      return text;
    };
    Scene scene{letters("ab"), ledger_of(letters("ab."))};
    scene.before_ask = [&] {
      if (random() % 8 == 0 && !scene.ledger.held().is_full()) scene.file = letters("ab");
    };
    scene.damaged = [&](BlockIndex) { return random() % 6 == 0; };
    scene.cut = [&] { return random() % 6 == 0; };
    commits += scene.run().ends_with("commit") ? 1 : 0;
  }
  CHECK(commits > 290);
}

}  // namespace
}  // namespace circus
