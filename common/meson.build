common_lib = static_library('common',
  files(
    'error.cpp',
    'file_io.cpp',
    'units.cpp',
  ),
  dependencies: [proto_dep, fmt_dep])

common_dep = declare_dependency(link_with: common_lib, dependencies: [proto_dep, fmt_dep, threads_dep])
