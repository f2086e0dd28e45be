from streamrisk.cli import main

main()
