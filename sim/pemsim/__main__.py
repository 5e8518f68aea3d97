from pemsim.cli import main

main()
