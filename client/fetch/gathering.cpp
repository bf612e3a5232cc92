#include "client/fetch/gathering.h"

#include "client/fetch/url.h"
#include "proto/text.h"

namespace circus {

std::string Mirror::shown() const { return printable(Url::parse(url).value_or(Url{}).shown); }

}  // namespace circus
