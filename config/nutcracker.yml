# Three setd shards behind twemproxy: nutcracker -c nutcracker.yml -a 127.0.0.1
# Clients connect to the `listen` address, with RESP2. Start each shard with --require-hash-tag yes.
setd:
  listen: 127.0.0.1:22121
  redis: true
  hash: murmur
  distribution: ketama
  # Only the text in braces picks the shard: {user:1}:likes and {user:1}:follows stay together.
  # All keys of one SINTER, SUNION, SDIFF, STORE or SMOVE need the same tag.
  hash_tag: "{}"
  # A shard that is down answers with errors. Ejecting it would send its keys to the others.
  auto_eject_hosts: false
  timeout: 5000
  # address:port:weight name. Keys follow the name, so a shard can change its address.
  servers:
    - 127.0.0.1:6380:1 shard1
    - 127.0.0.1:6381:1 shard2
    - 127.0.0.1:6382:1 shard3
