from glucoloop.cli.main import main

main()
