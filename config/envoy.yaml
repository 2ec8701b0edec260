# Three setd shards behind Envoy. Start the proxy with: envoy -c envoy.yaml
# Clients connect to the listener's address, and must use RESP2. Start each shard with
# --databases 1 and --require-hash-tag yes.
# Through Envoy, WATCH never aborts a transaction. If Envoy refuses a command in a transaction, EXEC
# still commits the other commands. Use scripts instead of transactions.
static_resources:
  listeners:
    - name: setd
      address:
        socket_address: { address: 127.0.0.1, port_value: 16380 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.redis_proxy
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
                stat_prefix: setd
                settings:
                  op_timeout: 5s
                  # Only a key's hash tag, the text in its braces, chooses the shard. So
                  # {user:1}:likes and {user:1}:follows are on the same shard. All keys of one
                  # command, transaction or script need the same tag.
                  enable_hashtagging: true
                # Envoy routes each of these commands by its first argument, which must be a key. Do
                # not add SINTERCARD, SUNIONCARD, SDIFFCARD, SQUERY, SQUERYCARD or SQUERYFACETS: the
                # wrong shard would answer them, without an error.
                custom_commands:
                  - saddex
                  - sexpire
                  - sexpireat
                  - sexpiretime
                  - spersist
                  - spexpire
                  - spexpireat
                  - spexpiretime
                  - spttl
                  - squerystore
                  - sttl
                  - expiretime
                  - pexpiretime
                  - renamenx
                prefix_routes:
                  catch_all_route: { cluster: shards }
  clusters:
    - name: shards
      connect_timeout: 1s
      lb_policy: RING_HASH
      # There are no health checks, because ejecting a shard would send its keys to the other
      # shards. Requests for a shard that is down get errors instead.
      load_assignment:
        cluster_name: shards
        endpoints:
          # Keys are assigned to shards by hash_key, so a shard can change its address.
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 6380 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: shard1 } } }
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 6381 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: shard2 } } }
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 6382 } } }
                metadata: { filter_metadata: { envoy.lb: { hash_key: shard3 } } }
