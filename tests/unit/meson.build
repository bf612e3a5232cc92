subdir('proto')
subdir('common')
