from pitlamp.cli import main

main()
