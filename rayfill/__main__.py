from rayfill.cli import main

main()
