"""Where the process that forks solver processes starts."""

from mpctrack.daemon.ipc.processes import begin

if __name__ == "__main__":
    descriptors = begin()
    from mpctrack.daemon.solver.main import main

    main(*descriptors)
