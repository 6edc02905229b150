"""python -m mpctrack"""

from mpctrack.cli import main

main()
