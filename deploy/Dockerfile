# From the root of a checkout: docker build --file deploy/Dockerfile --tag trustmesh .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY trustmesh trustmesh
COPY overlay overlay
COPY nodes nodes
RUN python -m venv /opt/trustmesh \
    && /opt/trustmesh/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /data --shell /usr/sbin/nologin trustmesh \
    && install --directory --owner trustmesh --group trustmesh --mode 0700 /data
COPY --from=build /opt/trustmesh /opt/trustmesh
# The key of commands run inside the container.
ENV PATH=/opt/trustmesh/bin:$PATH TRUSTMESH_HOME=/data/user
USER 10001
VOLUME /data
EXPOSE 7400 8400
ENTRYPOINT ["trustmesh"]
# A node must be told the address at which others reach it, so no default command can start one.
CMD ["--help"]
