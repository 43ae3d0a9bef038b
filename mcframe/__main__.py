from mcframe.cli.main import main

main()
