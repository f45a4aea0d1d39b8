# Three nodes on one Docker host, with the dashboard at http://127.0.0.1:8400.
#
#   docker compose --file deploy/compose.yaml up --build --detach
#   docker compose --file deploy/compose.yaml exec node1 trustmesh status
#
# Clients talk to each replica at the address it advertises, so they must be on this file's network.
name: trustmesh

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    # For the nodes to join through, and for commands run with `exec`.
    TRUSTMESH_PEERS: node1:7400,node2:7400,node3:7400
  restart: unless-stopped
  # After SIGTERM a node takes up to 15 s to hand its shards over.
  stop_grace_period: 30s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  node1:
    <<: *node
    # With --http-host, the gateway answers only to that name and to loopback's. Without it, any web
    # page could read the dashboard by pointing a name of its own at 127.0.0.1.
    command: >-
      node --data /data/node --listen 0.0.0.0:7400 --advertise node1:7400
      --http 0.0.0.0:8400 --http-host node1
    ports: ["127.0.0.1:8400:8400"]
    volumes: ["node1:/data"]
  node2:
    <<: *node
    command: node --data /data/node --listen 0.0.0.0:7400 --advertise node2:7400
    volumes: ["node2:/data"]
  node3:
    <<: *node
    command: node --data /data/node --listen 0.0.0.0:7400 --advertise node3:7400
    volumes: ["node3:/data"]

volumes:
  node1:
  node2:
  node3:
