// Usage: node ioredis-cluster.js PORT, for a primary in cluster mode that has one replica.
import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { Cluster, Redis } from "ioredis";

const seed = { host: "127.0.0.1", port: Number(process.argv[2]) };
const cluster = new Cluster([seed], { scaleReads: "slave", shardedSubscribers: true });
await once(cluster, "ready");
assert.deepEqual([cluster.nodes("master").length, cluster.nodes("slave").length], [1, 1]);

for (let n = 0; n < 100; n++) {
  assert.equal(await cluster.sadd(`key:${n}`, n, "all"), 2);
}
assert.equal(await cluster.sunionstore("both", "key:1", "key:2"), 3);
assert.deepEqual(await cluster.multi().sadd("{a}1", 1).sadd("{a}2", 2).exec(), [
  [null, 1],
  [null, 1],
]);
assert.equal(await cluster.nodes("master")[0].wait(1, 20000), 1);
assert.equal(await cluster.sismember("key:7", "all"), 1);

await cluster.ssubscribe("news");
const heard = once(cluster, "smessage");
assert.equal(await cluster.spublish("news", "hello"), 1);
assert.deepEqual((await heard).slice(0, 2), ["news", "hello"]);

const old = new Redis(seed);
await old.failover();
while (!(await old.info("replication")).includes("master_link_status:up")) {
  await setTimeout(10);
}
assert.equal(await cluster.sadd("after", 1), 1);

old.disconnect();
cluster.disconnect();
