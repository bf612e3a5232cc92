#include "proto/cues.h"

#include <doctest/doctest.h>

#include "proto/url_path.h"

namespace circus {

TEST_CASE("cues add up, and a later one overrides an earlier") {
  CHECK(cues_in("http://host/a/b") == Cues{});
  CHECK(cues_in("/.MaxTime=500/a/.hotspot/%2EMaxTime%3D20/b") ==
        Cues{.hotspot = true, .max_time_ms = 20});
  CHECK(cues_in("/.WholeFile/.EventualConsistency/") ==
        Cues{.whole_file = true, .eventual_consistency = true});
  CHECK(cues_in("/a?b=/.Hotspot/") == Cues{});
}

TEST_CASE("a name that only looks like a cue is a name") {
  for (const char* const name : {"Hotspot", ".Hotspots", ".MaxTime", ".MaxTime=", ".MaxTime=1s"}) {
    CHECK_FALSE(Cues().apply(name));
  }
}

TEST_CASE("a path leads to the same file with or without cues") {
  CHECK(parse_url_target("/.Hotspot/a/.MaxTime=5/b")->path == "a/b");
  CHECK(parse_url_target("/.Hotspot/.hidden")->path == ".hidden");
}

}  // namespace circus
