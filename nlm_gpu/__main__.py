import sys

from nlm_gpu._cli import main

sys.exit(main())
