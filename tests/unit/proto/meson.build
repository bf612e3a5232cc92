test('proto', executable('proto-tests',
  files(
    'batch_test.cpp',
    'block_set_test.cpp',
    'cues_test.cpp',
    'frames_test.cpp',
    'geometry_test.cpp',
    'merkle_test.cpp',
    'ranges_test.cpp',
    'swarm_frames_test.cpp',
    'text_test.cpp',
    'url_path_test.cpp',
  ),
  dependencies: [test_dep, proto_dep], override_options: test_options))
