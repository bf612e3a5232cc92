configure_file(input: 'circusd.service.in', output: 'circusd.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: get_option('systemd_dir'))
install_data('circusd.socket', install_dir: get_option('systemd_dir'))
install_data('sysusers.conf', rename: 'circus.conf', install_dir: 'lib/sysusers.d')
# Not into /etc, where installing again would overwrite the administrator's own.
install_data('circusd.conf', install_dir: get_option('datadir') / 'circus')
