# From the project's root:  docker build -f docker/Dockerfile -t reliability-fem .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays, because DOLFINx compiles a user's own forms at run time.
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv python3-dev gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv \
    && useradd --create-home --uid 1000 analyst \
    && install -d -o analyst -g analyst /results
ENV PATH=/opt/venv/bin:$PATH XDG_CACHE_HOME=/opt/cache MPLCONFIGDIR=/opt/cache/matplotlib

COPY pyproject.toml constraints.txt README.md /tmp/source/
COPY reliability_fem /tmp/source/reliability_fem
COPY studies /tmp/source/studies
COPY meshes /tmp/source/meshes
COPY docker/entrypoint.sh /usr/local/bin/entrypoint
RUN pip install --no-cache-dir -c /tmp/source/constraints.txt "/tmp/source[fem]" \
    && rm -rf /tmp/source

# Compile the main job's forms and kernels now. Any user may add to the cache, since --user is how
# a mounted folder gets its owner's files.
RUN RANKS=1 sh /usr/local/bin/entrypoint run flow_cell --seed 1 --set method.target_cov=0.2 --out /tmp/warm \
    && rm -rf /tmp/warm \
    && chmod -R a+rwX /opt/cache

USER analyst
WORKDIR /results
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint"]
CMD ["run", "flow_cell", "--out", "flow_cell"]
