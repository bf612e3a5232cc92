#include "client/mount/kept_graph.h"

#include <unistd.h>

#include <utility>

#include "client/mount/messages.h"

namespace circus {
namespace {

constexpr Duration kGraphSaveDelay = 30s;

SuccessorGraph load_graph(const CacheFolder& folder) {
  const auto bytes = folder.read_graph();
  if (!bytes) return {};
  auto graph = SuccessorGraph::decode(*bytes);
  if (graph) return std::move(*graph);
  say("starting without what earlier mounts learnt: " + graph.error());
  return {};
}

}  // namespace

KeptGraph::KeptGraph(Engine& engine, const CacheFolder& folder)
    : engine_(engine), folder_(folder), graph_(load_graph(folder)) {}

void KeptGraph::on_open(pid_t thread, const std::string& path) {
  // The kernel gives 0 for a process in a namespace that is hidden from ours.
  const pid_t group = thread == 0 ? 0 : getpgid(thread);
  graph_.on_open({static_cast<uint32_t>(thread), static_cast<uint32_t>(group)}, path);
  changed_ = true;
  if (!save_timer_.running()) save_timer_.start(kGraphSaveDelay);
}

void KeptGraph::close() {
  save_timer_.cancel();
  save();
}

void KeptGraph::save() {
  overdue_ = saving_;
  if (saving_ || !std::exchange(changed_, false)) return;
  saving_ = true;
  engine_.offload([this, bytes = graph_.encode()] { return folder_.write_graph(bytes); },
                  [this](const Result<>& saved) {
                    if (!saved) say(saved.error().message);
                    saving_ = false;
                    if (overdue_) save();
                  });
}

}  // namespace circus
