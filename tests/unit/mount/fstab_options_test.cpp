#include "client/mount/fstab_options.h"

#include <doctest/doctest.h>

namespace circus {

using Words = std::vector<std::string>;

TEST_CASE("-o options go to us, to the kernel, or nowhere") {
  const SortedArguments sorted =
      sort_arguments({"u", "-o", "rw,cache_size=1G,allow_other,_netdev,x-systemd.automount",
                      "-owhole-file,", "d"});
  CHECK(sorted.own == Words{"u", "--cache-size=1G", "--whole-file", "d"});
  CHECK(sorted.for_kernel == Words{"allow_other"});
  CHECK(sort_arguments({"-o", "cache_dir=/a_b=c"}).own == Words{"--cache-dir=/a_b=c"});
  CHECK(sort_arguments({"u", "--", "-odd"}).own == Words{"u", "--", "-odd"});
  CHECK(sort_arguments({"-o"}).own == Words{"-o"});
}

TEST_CASE("a helper's -f means fake, not foreground") {
  CHECK(from_helper_arguments({"u", "d", "-s", "-nv", "-o", "ro", "-t", "fuse.circus"}) ==
        Words{"u", "d", "-o", "ro"});
  CHECK(from_helper_arguments({"u", "d", "-f"}) == Words{"u", "d", "--check"});
}

}  // namespace circus
