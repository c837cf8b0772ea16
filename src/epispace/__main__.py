from epispace.cli.main import main

main()
