# All that needs neither libfuse nor the network.
mount_lib = static_library('mount',
  files(
    '../prefetch/cache_order.cpp',
    '../prefetch/folder_walk.cpp',
    '../prefetch/link_window.cpp',
    '../prefetch/request_table.cpp',
    '../prefetch/stream_read_ahead.cpp',
    '../prefetch/successor_graph.cpp',
    'block_file.cpp',
    'cache_folder.cpp',
    'fstab_options.cpp',
    'inodes.cpp',
    'page_store.cpp',
  ),
  dependencies: common_dep)

mount_dep = declare_dependency(link_with: mount_lib, dependencies: common_dep)

mount_sources = files(
  'background.cpp',
  'block_cache.cpp',
  'block_source.cpp',
  'calls.cpp',
  'catalog.cpp',
  'file_calls.cpp',
  'file_system.cpp',
  'folder_calls.cpp',
  'kept_graph.cpp',
  'kernel_channel.cpp',
  'link.cpp',
  'link_request.cpp',
  'main.cpp',
  'messages.cpp',
  'mount_options.cpp',
  'mount_point.cpp',
  'prefetchers.cpp',
  'scratch_sink.cpp',
  'want_exchange.cpp',
  'whole_file.cpp',
  'whole_files.cpp',
)
