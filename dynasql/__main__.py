from dynasql.cli import main

raise SystemExit(main())
