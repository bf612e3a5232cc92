test('common', executable('common-tests',
  files(
    'standard_descriptors_test.cpp',
    'token_bucket_test.cpp',
    'units_test.cpp',
  ),
  dependencies: [test_dep, common_dep], override_options: test_options))
