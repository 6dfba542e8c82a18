# Build from the repository's root: docker build -f deploy/Dockerfile -t parkgrid .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md /source/
COPY models /source/models
COPY scheduler /source/scheduler
COPY migrations /source/migrations
COPY deploy/__init__.py deploy/constraints.txt /source/deploy/
RUN python -m venv /opt/parkgrid && /opt/parkgrid/bin/pip install --no-cache-dir \
    --constraint /source/deploy/constraints.txt "/source[postgres,mysql,weather,holidays,parquet,modbus]"

FROM python:3.12-slim
COPY --from=build /opt/parkgrid /opt/parkgrid
RUN useradd --uid 10001 --create-home parkgrid && install -d -o parkgrid /sites
USER 10001
WORKDIR /sites
ENV PATH=/opt/parkgrid/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib PARKGRID_LOG_FORMAT=json
EXPOSE 9746
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9746/healthz')"]
ENTRYPOINT ["parkgrid"]
# Listening beyond loopback needs PARKGRID_API_TOKEN.
CMD ["run", "site.toml", "--listen", "0.0.0.0:9746"]
