from isc_opt.cli import main

main()
