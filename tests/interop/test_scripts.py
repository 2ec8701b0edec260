"""Lua scripts against Redis 7.0."""

import hashlib

from harness.generate import Generator
from harness.twin import Twin

RELAYS = [
    "return redis.call(unpack(ARGV))",
    "return redis.pcall(unpack(ARGV))",
    "redis.setresp(3) return redis.pcall(unpack(ARGV))",
]

# One script a line. Each runs with the key `s`, which holds 1, 2 and 3, and the arguments `x` and `7`.
SCRIPTS = r"""
return
return nil
return true
return false
return 3.99
return -3.99
return 2^53
return 'a\0b'
return {1, 'two', {3, {}}, false, true, nil, 'lost'}
return {KEYS[1], ARGV[1], ARGV[2], #KEYS, #ARGV, type(ARGV[2])}
return {ok = 'FINE'}
return {err = 'CUSTOM failure'}
return {1, {err = 'INNER failure'}, {ok = 'inner'}}
return {double = 1.5}
return {map = {a = 1}}
return {set = {a = true}}
return {big_number = '123456789012345678901234567890'}
return {verbatim_string = {format = 'txt', string = 'hello'}}
return redis.status_reply('PONG')
return redis.error_reply('CUSTOM failure')
return redis.error_reply('failure')
return redis.sha1hex('')
return redis.replicate_commands()
redis.log(redis.LOG_DEBUG, 'hello') return redis.LOG_WARNING
return redis.call('PING').ok
return redis.call('SRANDMEMBER', 'missing') == false
return redis.call('SMISMEMBER', KEYS[1], 1, 2.0, 2.5, '3')
return type(redis.pcall('SADD').err)
return redis.pcall('SINTERCARD', 0, 's').err
redis.setresp(3) return redis.call('SRANDMEMBER', 'missing') == nil
redis.setresp(3) return redis.call('SMEMBERS', KEYS[1]).set['2']
redis.setresp(3) return {true, false}
redis.call('SELECT', 1) return redis.call('SADD', 'elsewhere', 1)
return redis.call()
return redis.call('NOSUCH')
return redis.call('SADD', 's')
return redis.call('SADD', 's', {})
return redis.call('MULTI')
return redis.call('EVAL', 'return 1', 0)
return redis.call('SUBSCRIBE', 'news')
return redis.call('PUBLISH', 'news', 'hello')
return cjson.encode({1, 2.5, 'a/"b"\n', true, cjson.null})
return {cjson.encode({a = {}}), cjson.encode(1e15), cjson.encode('')}
return cjson.decode('[1, "\\u00e9", [2.5, true], {"a": 1}]')
return cjson.decode('{"a": null}').a == cjson.null
return {bit.band(12, 10), bit.bor(1, 2, 4), bit.bxor(5, 1), bit.bnot(0), bit.tobit(2^32 + 1)}
return {bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-16, 2), bit.rol(1, 33), bit.ror(1, 1)}
return {bit.tohex(255), bit.tohex(255, -2), bit.bswap(1)}
return {tostring(10 / 2), tonumber('0x10'), string.format('%05d', 42), ('ab'):rep(2), math.floor(-0.5)}
local t = redis.call('SMEMBERS', KEYS[1]) table.sort(t, function(a, b) return a > b end) return t
for i = 1, 512 do redis.call('SADD', 'integers', i) end
"""

# The interpreter words these errors, and setd's is another one.
FAILING = r"""
return (
error('stop')
return nil + 1
return undefined
leak = 1
redis.call = nil
return os.execute('true')
return io.open('file')
return loadfile('file')
return require('os')
return cjson.decode('{')
return redis.setresp(4)
return redis.sha1hex()
"""


def sha(script: str) -> str:
    return hashlib.sha1(script.encode()).hexdigest()


def test_random_commands_through_scripts(twin: Twin) -> None:
    rng = Generator(twin.seed)
    for script in RELAYS:
        twin.run("SCRIPT", "LOAD", script)
    for _ in range(1500):
        name = rng.choices(["EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO"], weights=[4, 4, 1, 1])[0]
        script, command = rng.choice(RELAYS), rng.spoil(rng.command())
        in_transaction = rng.chance(0.1)
        if in_transaction:
            twin.run("MULTI")
        twin.run(name, sha(script) if "SHA" in name else script, 0, *command, like=command)
        if in_transaction:
            twin.run("EXEC")
    twin.audit()


def test_conversions_and_libraries(twin: Twin) -> None:
    twin.run("SADD", "s", 1, 2, 3)
    differences = {}
    for script in SCRIPTS.strip().splitlines():
        expected, got = twin.ask("EVAL", script, 1, "s", "x", 7)
        if got != expected:
            differences[script] = f"expected {expected}, got {got}"
    assert not differences, "\n".join(map(": ".join, differences.items()))
    twin.audit(encodings=True)


def test_failing_scripts(twin: Twin) -> None:
    for script in FAILING.strip().splitlines():
        replies = twin.ask("EVAL", script, 0)
        twin.require(all(reply.kind == "-" and reply.value.startswith("ERR ") for reply in replies), *replies)


def test_the_script_cache_and_bad_arguments(twin: Twin) -> None:
    digest = sha("return")
    twin.run_all(
        f"""
        EVALSHA {digest} 0 | SCRIPT EXISTS {digest} x | EVAL return 0 | SCRIPT EXISTS {digest} x
        EVALSHA {digest.upper()} 0 | SCRIPT FLUSH | EVALSHA {digest} 0 | SCRIPT LOAD return | EVALSHA x 0
        SCRIPT FLUSH ASYNC | SCRIPT FLUSH x | SCRIPT KILL | SCRIPT LOAD | SCRIPT NOSUCH
        EVAL return | EVAL return x | EVAL return -1 | EVAL return 2 a
        """
    )
