from pemsd.cli.main import main

main()
