"""Where the worker starts."""

from mpctrack.daemon.ipc.processes import begin

if __name__ == "__main__":
    descriptors = begin()
    from mpctrack.daemon.worker.main import main

    main(*descriptors)
