from givd.cli import main

main()
