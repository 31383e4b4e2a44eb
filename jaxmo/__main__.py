from jaxmo.cli import main

raise SystemExit(main())
