#pragma once

#include <algorithm>
#include <vector>

namespace circus::sim {

// Hosts with a link each way, whose rates are shared among flows about as TCP would share them.
class Links {
 public:
  struct Flow {
    size_t from = 0;
    size_t to = 0;
    double rate = 0;  // Bytes a second.
  };

  void add_host(double up_rate, double down_rate) {
    capacity_.push_back(up_rate);
    capacity_.push_back(down_rate);
  }

  // Each round gives every flow an equal part of what its tighter link has left. A few rounds come
  // close to the max-min fair rates, from below.
  void share(std::vector<Flow*> rising) const {
    constexpr int kRounds = 5;
    std::vector<double> left = capacity_;
    for (Flow* const flow : rising) flow->rate = 0;
    for (int round = 0; round < kRounds; ++round) {
      std::vector<double> flows(left.size());
      for (const Flow* const flow : rising) {
        ++flows[up(*flow)];
        ++flows[down(*flow)];
      }
      const std::vector<double> before = left;
      for (Flow* const flow : rising) {
        const double more = std::min(before[up(*flow)] / flows[up(*flow)],
                                     before[down(*flow)] / flows[down(*flow)]);
        flow->rate += more;
        left[up(*flow)] -= more;
        left[down(*flow)] -= more;
      }
      std::erase_if(rising,
                    [&](const Flow* flow) { return left[up(*flow)] < 1 || left[down(*flow)] < 1; });
    }
  }

 private:
  static size_t up(const Flow& flow) { return 2 * flow.from; }
  static size_t down(const Flow& flow) { return 2 * flow.to + 1; }

  std::vector<double> capacity_;
};

}  // namespace circus::sim
