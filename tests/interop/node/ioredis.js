// Usage: node ioredis.js PORT
import assert from "node:assert/strict";
import { once } from "node:events";
import { Redis } from "ioredis";

const client = new Redis(Number(process.argv[2]), "127.0.0.1");
await once(client, "ready");

const ids = Array.from({ length: 2000 }, (_, n) => String(n * 2 ** 33));
assert.equal(await client.sadd("ids", ids), ids.length);
assert.deepEqual(new Set((await client.sscanStream("ids").toArray()).flat()), new Set(ids));

assert.deepEqual(await client.pipeline().sadd("few", 0, "x").sinter("few", "ids").exec(), [
  [null, 2],
  [null, ["0"]],
]);
assert.deepEqual(await client.multi().srem("few", 0).smembers("few").exec(), [
  [null, 1],
  [null, ["x"]],
]);
assert.equal(await client.eval("return redis.call('SCARD', KEYS[1])", 1, "ids"), ids.length);
await assert.rejects(client.spop("ids", -1), /out of range/);

const bytes = Buffer.from([0, 255, 13, 10]);
await client.sadd("binary", bytes);
assert.deepEqual(await client.smembersBuffer("binary"), [bytes]);

const subscriber = client.duplicate();
await subscriber.subscribe("news");
const heard = once(subscriber, "message");
assert.equal(await client.publish("news", "hello"), 1);
assert.deepEqual(await heard, ["news", "hello"]);

await Promise.all([subscriber.quit(), client.quit()]);
