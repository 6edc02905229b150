# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY . /source
RUN python3 -m venv /opt/mpctrack && /opt/mpctrack/bin/pip install --no-cache-dir "/source[nonlinear,plc]"

FROM ${BASE}
COPY --from=build /opt/mpctrack /opt/mpctrack
# The kernel is compiled below, for any processor of this architecture. Were it compiled for the
# one that builds the image, every other one would compile it again at each start.
ENV PATH=/opt/mpctrack/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/mpctrack \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --create-home --home-dir /var/lib/mpctrack mpctrack \
    && install -d -o mpctrack /var/cache/mpctrack
USER mpctrack
WORKDIR /var/lib/mpctrack
RUN python -m mpctrack.control.warm_up && \
    python -c "import mpctrack; mpctrack.Controller(mpctrack.load('ball-nonlinear'))"

EXPOSE 5555 8000
CMD ["mpctrack", "--help"]
