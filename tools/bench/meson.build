executable('slow-disk',
  'slow_disk/disk.cpp',
  'slow_disk/main.cpp',
  'slow_disk/view.cpp',
  include_directories: source_root,
  dependencies: [dependency('fuse3'), cli11_dep, threads_dep])

executable('delay-line', 'delay_line.cpp', dependencies: [cli11_dep, threads_dep])
