from afd_ros.cli.main import main

raise SystemExit(main())
