# From the project's root:  docker build -f docker/Dockerfile -t reliability-fem .
ARG BASE=debian:trixie-slim

# conda-forge's DOLFINx. The system's Python only runs the installer, and stays in this stage.
FROM ${BASE} AS environment
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates python3-venv
COPY constraints.txt /tmp/source/
COPY tools /tmp/source/tools
RUN sh /tmp/source/tools/conda_env.sh /opt/venv
COPY pyproject.toml README.md /tmp/source/
COPY reliability_fem /tmp/source/reliability_fem
COPY studies /tmp/source/studies
COPY meshes /tmp/source/meshes
RUN /opt/venv/bin/python -m pip install --no-cache-dir /tmp/source

# The environment has a C compiler, with which DOLFINx compiles a user's own forms at run time.
FROM ${BASE}
COPY --from=environment /opt/venv /opt/venv
COPY docker/entrypoint.sh /usr/local/bin/entrypoint
RUN useradd --create-home --uid 1000 analyst && install -d -o analyst -g analyst /results
ENV PATH=/opt/venv/bin:$PATH XDG_CACHE_HOME=/opt/cache MPLCONFIGDIR=/opt/cache/matplotlib

# Compile the main job's forms and kernels now. Any user may add to the cache, since --user is how
# a mounted folder gets its owner's files.
RUN RANKS=1 sh /usr/local/bin/entrypoint run flow_cell --seed 1 --set method.target_cov=0.2 --out /tmp/warm \
    && rm -rf /tmp/warm \
    && chmod -R a+rwX /opt/cache

USER analyst
WORKDIR /results
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint"]
CMD ["run", "flow_cell", "--out", "flow_cell"]
