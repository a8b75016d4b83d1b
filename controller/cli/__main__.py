import sys

from slnc.controller.cli.main import main

sys.exit(main())
