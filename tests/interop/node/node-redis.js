// Usage: node node-redis.js PORT
import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { createClient, WatchError } from "redis";

const client = await createClient({ url: `redis://127.0.0.1:${process.argv[2]}` }).connect();
const other = await client.duplicate().connect();

const ids = Array.from({ length: 2000 }, (_, n) => String(-n * 2 ** 40 - 1));
await Promise.all(ids.map((id) => client.sAdd("ids", id)));
const scanned = new Set();
for await (const batch of client.sScanIterator("ids")) {
  for (const id of batch) scanned.add(id);
}
assert.deepEqual(scanned, new Set(ids));

assert.deepEqual(await client.multi().sAdd("few", ["-1", "x"]).sInter(["few", "ids"]).exec(), [2, ["-1"]]);
assert.deepEqual(await client.smIsMember("few", ["x", "y"]), [1, 0]);
assert.equal(await client.eval("return redis.call('SCARD', KEYS[1])", { keys: ["few"] }), 2);

await client.watch("few");
await other.sRem("few", "x");
await assert.rejects(client.multi().del("few").exec(), WatchError);

const inbox = new EventEmitter();
const heard = once(inbox, "message");
await other.subscribe("news", (message) => inbox.emit("message", message));
assert.equal(await client.publish("news", "hello"), 1);
assert.deepEqual(await heard, ["hello"]);

await Promise.all([other.close(), client.close()]);
