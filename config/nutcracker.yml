# Three setd shards behind twemproxy. Start the proxy with: nutcracker -c nutcracker.yml -a 127.0.0.1
# Clients connect to the `listen` address, and must use RESP2. Start each shard with
# --require-hash-tag yes.
setd:
  listen: 127.0.0.1:22121
  redis: true
  hash: murmur
  distribution: ketama
  # Only a key's hash tag, the text in its braces, chooses the shard. So {user:1}:likes and
  # {user:1}:follows are on the same shard. All keys of one SINTER, SUNION, SDIFF, STORE command or
  # SMOVE need the same tag.
  hash_tag: "{}"
  # Ejecting a shard would send its keys to the other shards. Requests for a shard that is down get
  # errors instead.
  auto_eject_hosts: false
  timeout: 5000
  # Each entry is "address:port:weight name". Keys are assigned to shards by name, so a shard can
  # change its address.
  servers:
    - 127.0.0.1:6380:1 shard1
    - 127.0.0.1:6381:1 shard2
    - 127.0.0.1:6382:1 shard3
