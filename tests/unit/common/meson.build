test('common', executable('common-tests',
  files(
    'units_test.cpp',
  ),
  dependencies: [test_dep, common_dep], override_options: test_options))
