# From the project's root: docker build -f deploy/Dockerfile -t gcsnode .
FROM python:3.13-slim

# A new volume takes its owner from the folder that it covers, so all three belong to the user.
RUN groupadd --gid 7319 gcsnode \
    && useradd --uid 7319 --gid 7319 --no-create-home --shell /usr/sbin/nologin gcsnode \
    && install -d -o 7319 -g 7319 /etc/gcsnode /run/gcsnode /var/lib/gcsnode

# The dependencies take most of the time, and get a layer that outlasts changes to the source.
# To build without a network, put their wheels into deploy/wheels.
COPY pyproject.toml deploy/wheel[s] /usr/src/gcsnode/
RUN python -c 'import sys, tomllib; project = tomllib.load(sys.stdin.buffer)["project"]; \
        print(*project["dependencies"], *project["optional-dependencies"]["nts"], sep="\n")' \
        </usr/src/gcsnode/pyproject.toml >/usr/src/requirements.txt \
    && python -m pip install --no-cache-dir --find-links /usr/src/gcsnode -r /usr/src/requirements.txt
COPY . /usr/src/gcsnode
RUN python -m pip install --no-cache-dir --find-links /usr/src/gcsnode "/usr/src/gcsnode[nts]"

# A number, so that Kubernetes can tell that it is not root.
USER 7319:7319
ENV GCSNODE_KEY_FILE=/etc/gcsnode/key
EXPOSE 7319/udp 9319/tcp
# `status` fails unless the node is synced.
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["gcsnode", "status"]
CMD ["gcsnode", "run"]
