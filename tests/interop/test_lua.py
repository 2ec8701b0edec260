"""Lua 5.1 and its libraries, against Redis 7.0."""

from pathlib import Path

from harness.lab import Lab, Server
from harness.twin import Twin

# On the script's one line, so that errors name line 1. It turns any values into exact text.
SHOW = """
    local function hex(s) return (s:gsub('.', function(c) return ('%02x'):format(c:byte()) end)) end
    local function why(...) local ok, e = pcall(...) return ok and 'no error' or e end
    local function show(v)
      if type(v) == 'number' then return v ~= v and 'nan' or ('%.17g'):format(v) end
      if type(v) == 'string' then return '"' .. v .. '"' end
      if type(v) == 'boolean' then return v and 'true' or 'false' end
      if type(v) ~= 'table' then return type(v) end
      local fields = {}
      for key, value in pairs(v) do fields[#fields + 1] = show(key) .. '=' .. show(value) end
      table.sort(fields)
      return '{' .. table.concat(fields, ' ') .. '}'
    end
    local function all(...)
      local shown = {}
      for i = 1, select('#', ...) do shown[i] = show((select(i, ...))) end
      return table.concat(shown, ', ')
    end
    """.replace("\n", " ")


def idioms() -> list[str]:
    lines = (Path(__file__).parent / "lua-idioms.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("# ")]


def as_script(idiom: str) -> str:
    is_statement = idiom.startswith(("local ", "return ", "for ", "math.randomseed"))
    return f"{SHOW} return all((function() {'' if is_statement else 'return '}{idiom}\nend)())"


def test_idioms(lab: Lab, setd: Server, seed: str) -> None:
    twin = Twin(lab.start("redis7"), setd, 2, seed)
    twin.run("SADD", "s", 1, 2, 3)
    differences = []
    for idiom in idioms():
        expected, got = twin.ask("EVAL", as_script(idiom), 1, "s", "x", 7)
        assert "Error compiling" not in expected.value, idiom
        if got != expected and not expected.kind == got.kind == "-":
            differences.append(f"{idiom}\n  expected {expected}\n  got      {got}")
    assert not differences, "\n".join(differences)
    assert len(idioms()) > 300


def test_a_zero_byte_in_a_string_or_comment(twin: Twin) -> None:
    assert twin.run("EVAL", "return 'a\0' .. \"\\\0001\" -- \0\n .. 'b'", 0).value == "a\0\0001b"


def test_random_picks_differ_from_run_to_run(twin: Twin) -> None:
    twin.run("SADD", "s", *range(100))
    pick = "local all = redis.call('SMEMBERS', 's') return all[math.random(#all)]"
    picks = set()
    for run in range(200):
        picks.add(twin.run("EVAL", pick, 0).value)
        if run == 100:
            twin.run("SCRIPT", "FLUSH")
    assert len(picks) > 70


def test_the_clock_of_redis_7_4(setd: Server) -> None:
    script = "local began = os.clock() for i = 1, 1e5 do end return {os.clock() > began, redis.REDIS_VERSION}"
    assert setd.call("EVAL", script, 0) == [1, setd.info("server")["redis_version"]]


def test_a_script_reads_two_million_strings(setd: Server) -> None:
    for start in range(0, 2_000_000, 100_000):
        setd.client.call("SADD", "s", *(f"m:{n}" for n in range(start, start + 100_000)))
    script = """
        local seen, count = {}, 0
        for _, member in ipairs(redis.call('SMEMBERS', 's')) do seen[member] = true count = count + 1 end
        return count
    """
    assert setd.call("EVAL", script, 0) == 2_000_000


def test_a_command_of_another_type_is_named(setd: Server) -> None:
    error = setd.client.request("EVAL", "return redis.call('SET', 'a', 1)", 0)
    assert error.kind == "-"
    assert "'SET' (setd stores only sets)" in error.value
