project('circus', 'cpp',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['cpp_std=c++20', 'buildtype=release', 'warning_level=2',
    # One source a target, so that the system's headers are parsed once.
    'unity=on', 'unity_size=1000'])

add_project_arguments('-Wshadow', '-Wconversion', '-Wno-sign-conversion', '-Wnon-virtual-dtor',
  '-Wno-missing-field-initializers', language: 'cpp')
# GCC 12 reports overlaps that cannot happen inside std::string's operator+, and reads that cannot
# happen inside tl::expected. It also takes the sources of a unity build for headers.
add_project_arguments(meson.get_compiler('cpp').get_supported_arguments(
    '-Wno-restrict', '-Wno-maybe-uninitialized', '-Wno-subobject-linkage'),
  language: 'cpp')

source_root = include_directories('.')
version_define = '-DCIRCUS_VERSION="@0@"'.format(meson.project_version())

threads_dep = dependency('threads')
crypto_dep = dependency('libcrypto')
zlib_dep = dependency('zlib')
fmt_dep = dependency('fmt')
cli11_dep = dependency('CLI11')
json_dep = dependency('nlohmann_json')

# Each installed program adds itself here, and so gets a man page and shell completions.
programs = []

subdir('proto')
subdir('common')
subdir('server')
subdir('client')
subdir('systemd')
subdir('tools/manuals')

if get_option('tests')
  subdir('tests')
  subdir('tools/bench')
endif
