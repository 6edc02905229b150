# The controller and the simulated ball. The dashboard is at http://127.0.0.1:8000/.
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
    healthcheck:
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

volumes:
  state:
