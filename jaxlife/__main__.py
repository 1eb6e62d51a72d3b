from jaxlife.cli import main

raise SystemExit(main())
