from relopt.cli import main

main()
