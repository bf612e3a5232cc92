#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "client/fetch/engine.h"
#include "client/fetch/http.h"

struct curl_slist;

namespace circus {

// For as long as it lives, sees the head of each response to a URL before its receiver does.
class HeadWatch {
 public:
  // If `allows` says no, that transfer ends without a head. It may make or destroy no transfer
  // or watch.
  HeadWatch(Engine& engine, std::string url, std::function<bool(const ReceivedHead&)> allows);
  HeadWatch(const HeadWatch&) = delete;
  HeadWatch& operator=(const HeadWatch&) = delete;
  ~HeadWatch();

 private:
  friend class Transfer;

  Engine& engine_;
  const std::string url_;
  const std::function<bool(const ReceivedHead&)> allows_;
};

// One HTTP request and its response, through libcurl. It follows redirects, except for a POST,
// and has no time limit of its own. Destroying it cuts the connection, with no further call.
class Transfer {
 public:
  // Only on_end may make or destroy a transfer, this one or another: the others come from
  // inside libcurl.
  class Receiver {
   public:
    // These two return whether to go on.
    virtual bool on_head(const ReceivedHead& head) = 0;
    virtual bool on_body(std::string_view bytes) = 0;
    // The last call. There is no setback if the response was whole or the receiver stopped it.
    virtual void on_end(std::optional<Setback> setback) = 0;

   protected:
    ~Receiver() = default;
  };

  Transfer(Engine& engine, OutgoingRequest request, Receiver& receiver);
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;
  ~Transfer();

  // Whether it is we who hold it up, for the disk or the rate limit.
  [[nodiscard]] bool paused() const { return paused_; }

 private:
  friend class Engine;

  void start();
  // Where the response sends us instead, if it is a redirect to follow.
  [[nodiscard]] std::optional<std::string> location() const;
  // Returns why it cannot be followed, if so.
  [[nodiscard]] std::optional<Setback> follow(std::string_view location);
  static size_t on_head_line(char* bytes, size_t, size_t size, void* self) noexcept;
  static size_t on_write(char* bytes, size_t, size_t size, void* self) noexcept;
  void deliver_head();
  void resume();
  void end(int curl_code);
  void detach();

  Engine& engine_;
  Receiver& receiver_;
  OutgoingRequest request_;  // Its URL moves with the redirects.
  const std::string first_url_ = request_.url;
  int redirects_ = 0;
  size_t skipped_bytes_ = 0;  // Of a redirect's body.
  void* easy_;                // libcurl's handle.
  curl_slist* headers_ = nullptr;
  std::array<char, 256> error_text_{};
  size_t head_lines_ = 0;
  bool head_is_whole_ = false;
  bool head_delivered_ = false;
  bool attached_ = false;
  bool paused_ = false;
  bool stopped_ = false;
};

}  // namespace circus
