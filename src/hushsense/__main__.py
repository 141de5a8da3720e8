from hushsense.cli import main

main()
