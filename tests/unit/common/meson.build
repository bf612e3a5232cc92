test('common', executable('common-tests',
  files(
    'token_bucket_test.cpp',
    'units_test.cpp',
  ),
  dependencies: [test_dep, common_dep], override_options: test_options))
