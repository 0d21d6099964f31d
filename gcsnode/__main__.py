from gcsnode.cli.main import main

raise SystemExit(main())
