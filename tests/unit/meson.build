subdir('proto')
subdir('common')
subdir('server')
subdir('client')
