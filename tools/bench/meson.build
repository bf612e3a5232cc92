executable('slow-disk',
  'slow_disk/disk.cc',
  'slow_disk/main.cc',
  'slow_disk/view.cc',
  include_directories: source_root,
  dependencies: [dependency('fuse3'), cli11_dep, threads_dep])
