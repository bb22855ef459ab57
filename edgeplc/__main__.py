from edgeplc.cli import main

main()
