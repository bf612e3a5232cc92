#pragma once

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <cstdlib>
#include <utility>

namespace circus {

// Runs a RapidCheck property from a fixed seed. Set RC_PARAMS="seed=N" to try others.
template <typename Property>
void check_property(Property&& property) {
  setenv("RC_PARAMS", "seed=7470", 0);
  CHECK(rc::check(std::forward<Property>(property)));
}

}  // namespace circus
