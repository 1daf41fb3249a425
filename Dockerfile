# To pin its bytes too: --build-arg BASE=python:3.11.16-slim-bookworm@sha256:DIGEST
ARG BASE=python:3.11.16-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY rlpc_core rlpc_core
COPY edge_ctrl edge_ctrl
COPY sim_broker sim_broker
# For example: --build-arg EXTRAS=[postgres,xlsx]
ARG EXTRAS=""
RUN python -m venv /opt/edge-ctrl \
    && /opt/edge-ctrl/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-create-home edge-ctrl \
    && install -d -o edge-ctrl -g edge-ctrl /var/lib/edge-ctrl
COPY --from=build /opt/edge-ctrl /opt/edge-ctrl
COPY deploy/config.yaml /etc/edge-ctrl/config.yaml
ENV PATH=/opt/edge-ctrl/bin:$PATH HEALTH_PORT=8080
USER 10001:10001
WORKDIR /var/lib/edge-ctrl
VOLUME /var/lib/edge-ctrl
EXPOSE 8080
# /healthz and not /readyz: a restart does not bring back a broker. It needs the `http` key.
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["python", "-c", "import os, sys, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["edge-ctrl"]
CMD ["run", "--config", "/etc/edge-ctrl/config.yaml"]
