from photonctl.cli.main import main

main()
