subdir('proto')
subdir('common')
subdir('server')
