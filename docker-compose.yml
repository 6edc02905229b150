# The controller and the simulated ball. The dashboard is at http://127.0.0.1:8000/.
# The profile `plc` adds a tank behind a simulated PLC, whose dashboard is at http://127.0.0.1:8001/.
services:
  controller:
    build: &build
      context: .
      args:
        BASE: ${BASE:-python:3.12-slim}
    # No token and no keys: only the plant's container and the host can reach these ports.
    command: >-
      mpctrack serve ball --state /var/lib/mpctrack/state
      --zmq tcp://0.0.0.0:5555 --http 0.0.0.0:8000 --insecure
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - state:/var/lib/mpctrack
    healthcheck: &health
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)
      interval: 3s
      timeout: 3s
      retries: 3
      start_period: 60s
    restart: unless-stopped

  plant:
    build: *build
    command: python -m plant_sim --zmq tcp://controller:5555 --start p1=-0.1,p2=0.1
    depends_on:
      controller:
        condition: service_healthy
    restart: unless-stopped

  tank-controller:
    profiles: [plc]
    build: *build
    command: >-
      mpctrack serve /examples/tank.toml --allow-host tank-controller
      --zmq tcp://0.0.0.0:5555 --http 0.0.0.0:8000 --insecure
    ports:
      - 127.0.0.1:8001:8000
    volumes: &examples
      - ./examples/plc:/examples:ro
    healthcheck: *health
    restart: unless-stopped

  plc:
    profiles: [plc]
    build: *build
    command: python -m plant_sim --linear /examples/tank.toml --serve opc.tcp://plc:4840
    volumes: *examples
    restart: unless-stopped

  # It waits for the other two by itself.
  bridge:
    profiles: [plc]
    build: *build
    command: mpctrack bridge /examples/compose.toml
    volumes: *examples
    restart: unless-stopped

volumes:
  state:
