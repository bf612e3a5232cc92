test('sim', executable('sim-tests',
  files(
    'crowd.cpp',
    'crowd_test.cpp',
  ),
  dependencies: [test_dep, schedule_dep, fmt_dep]), timeout: 600)
