"""Where the API process starts."""

from mpctrack.daemon.ipc.processes import begin

if __name__ == "__main__":
    descriptors = begin()
    from mpctrack.api.server import main

    main(*descriptors)
