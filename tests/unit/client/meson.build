test('client', executable('client-tests',
  files(
    'journal_test.cpp',
    'ledger_test.cpp',
    'planner_test.cpp',
    'power_loss_test.cpp',
    'progress_view_test.cpp',
    'retry_policy_test.cpp',
    'slices_test.cpp',
    'stream_reader_test.cpp',
  ),
  cpp_args: '-DJOURNAL_SAMPLE="@0@"'.format(meson.current_source_dir() / 'journal_v1.bin'),
  link_args: '-Wl,--wrap=fsync',
  dependencies: [test_dep, client_dep], override_options: test_options))
