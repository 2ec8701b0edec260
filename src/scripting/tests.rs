//! Tests of the Lua sandbox against a fake host. Expected replies and error texts are Redis 7.0's,
//! except for the limits and differences in docs/scripting.md.

use std::time::{Duration, Instant};

use super::{
    Origin, RunStatus, ScriptError, ScriptFlags, ScriptHost, ScriptLimits, ScriptRun, Scripts,
};
use crate::formats::resp::{Protocol, Reply};

const LIMITS: ScriptLimits = ScriptLimits { memory: 8 << 20, cache_memory: 4 << 20 };

#[derive(Default)]
struct FakeHost {
    calls: usize,
}

impl ScriptHost for FakeHost {
    fn call(&mut self, arguments: &[&[u8]], reply: &mut Reply) {
        self.calls += 1;
        match arguments {
            [b"echo", rest @ ..] => reply.bulk_array(rest),
            [b"raw", bytes] => reply.append_encoded(*bytes),
            [b"count"] => reply.count(self.calls),
            [b"null"] => reply.null(),
            [b"members"] => {
                reply.set(1);
                reply.bulk("m");
            }
            _ => reply.error("WRONGTYPE no such thing"),
        }
    }

    fn check_rights(&mut self, arguments: &[&[u8]], reply: &mut Reply) {
        reply.flag(arguments[0] == b"echo");
    }

    fn time(&self) -> Instant {
        Instant::now()
    }
}

fn start(scripts: &mut Scripts, source: &str) -> Result<ScriptRun, ScriptError> {
    let id = scripts.load(source.as_bytes(), Origin::Eval, LIMITS)?;
    scripts.start(id, &[b"key"], &[b"one", b"\0\xff\r\n"], LIMITS)
}

/// Runs a script in the shortest slices. In the reply, `|` stands for a line break and `SHA` for
/// the script's hash.
fn eval_in(scripts: &mut Scripts, protocol: Protocol, source: &str) -> String {
    let (mut reply, mut host) = (Reply::new(protocol), FakeHost::default());
    match start(scripts, source) {
        Ok(mut run) => loop {
            match run.resume(&mut host, Duration::ZERO, &mut reply) {
                RunStatus::Suspended => assert!(reply.bytes().is_empty()),
                RunStatus::Finished => break,
                RunStatus::Failed(text) => break reply.error(text),
            }
        },
        Err(error) => reply.error(error.to_string()),
    }
    let sha = sha1_smol::Sha1::from(source).digest().to_string();
    String::from_utf8_lossy(reply.bytes()).replace("\r\n", "|").replace(&sha, "SHA")
}

fn eval(source: &str) -> String {
    eval_in(&mut Scripts::default(), Protocol::Resp2, source)
}

/// Checks each line of `table`, which reads `script => reply`. The scripts share one Lua state.
#[track_caller]
fn check(protocol: Protocol, table: &str, expected: impl Fn(&str) -> String) {
    let mut scripts = Scripts::default();
    for line in table.trim().lines() {
        let (source, reply) = line.trim().split_once(" => ").unwrap();
        assert_eq!(eval_in(&mut scripts, protocol, source), expected(reply), "{source}");
    }
}

#[track_caller]
fn check_replies(table: &str) {
    check(Protocol::Resp2, table, str::to_owned);
}

#[track_caller]
fn check_errors(table: &str) {
    check(Protocol::Resp2, table, |text| format!("-{text} script: SHA, on @user_script:1.|"));
}

#[track_caller]
fn check_fails_with(source: &str, cause: &str) {
    let reply = eval(source);
    assert!(reply.starts_with("-ERR ") && reply.contains(cause), "{source:.200}: {reply:.200}");
}

#[test]
fn results_become_replies() {
    check_replies(
        r"
        local nothing => $-1|
        return {redis.REDIS_VERSION, redis.REDIS_VERSION_NUM} => *2|$5|7.4.0|:459776|
        return {1.9, -1.9, 1e30, true, false, 'a', nil, 3} => *6|:1|:-1|:-9223372036854775808|:1|$-1|$1|a|
        return {KEYS[1], ARGV[1], #ARGV[2]} => *3|$3|key|$3|one|:4|
        return {{ok='a\r\nb'}, {err='MY own'}, {err=1}, type} => *4|+a  b|-MY own|*0|$-1|
        return {{double=0.1}, {map={a=1}}, {set={a=1}}} => *3|$19|0.10000000000000001|*2|$1|a|:1|*1|$1|a|
        return setmetatable({}, {__index=function() return 'x' end}) => *0|
        return redis.error_reply('foo') => -ERR foo|
        return redis.error_reply('-MY bar\r\n') => -MY bar|
        return redis.status_reply() => -ERR wrong number or type of arguments|
        return redis.sha1hex('') => $40|da39a3ee5e6b4b0d3255bfef95601890afd80709|
        return {redis.replicate_commands(), redis.log(redis.LOG_DEBUG, 'a', 1)} => *1|:1|
        redis.setresp(3) return false => :0|",
    );
    let resp3 = r"
        return {true, false} => *2|:1|_|
        redis.setresp(3) return {true, false} => *2|#t|#f|
        return {{double=1/0}, {map={a=1}}, {set={a=1}}} => *3|,inf|%1|$1|a|:1|~1|$1|a|
        return {{big_number='12'}, {verbatim_string={format='md', string='x'}}} => *2|(12|=5|md :x|
        redis.setresp(3) return redis.call('members') => ~1|$1|m|
        return redis.call('members') => *1|$1|m|
        redis.setresp(3) return redis.call('raw', '*4\r\n%1\r\n+k\r\n#f\r\n,1.5\r\n(7\r\n=5\r\ntxt:x\r\n') => *4|%1|+k|#f|,1.5|(7|=5|txt:x|";
    check(Protocol::Resp3, resp3, str::to_owned);
}

#[test]
fn commands_reach_the_host() {
    check_replies(
        r"
        return redis.call('echo', ARGV[2])[1] == ARGV[2] => :1|
        return table.concat(redis.call('echo', 3, 0.1, 1e15, 1e17, 1e-5), ' ') => $67|3 0.10000000000000001 1000000000000000 1e+17 1.0000000000000001e-05|
        return redis.call('echo', 'b', 'a', 'b') => *3|$1|b|$1|a|$1|b|
        return redis.call('null') == false => :1|
        redis.setresp(3) return type(redis.call('null')) => $3|nil|
        return redis.pcall('bad') => -WRONGTYPE no such thing|
        return redis.pcall('raw', '*9\r\n') => -ERR The command gave no reply that a script can read|
        return {pcall(redis.call, 'bad')} => *2|$-1|$23|WRONGTYPE no such thing|
        return select(2, xpcall(function() redis.call('bad') end, type)) => $5|table|
        return type(select(2, pcall(cjson.decode, '{'))) => $6|string|
        return (('aaa'):gsub('a', function() return redis.call('count') end)) => $3|123|
        return setmetatable({}, {__index=function() return redis.call('count') end}).x => :1|
        for i = 1, 999 do pcall(redis.call, 'count') end return redis.call('count') => :1000|",
    );
}

#[test]
fn errors_name_the_script_and_line() {
    check_errors(
        r"
        error('boom') => ERR user_script:1: boom
        error({err='MY thing'}) => MY thing
        error({1}) => ERR unknown error
        error() => ERR nil
        redis.call('bad') => WRONGTYPE no such thing
        redis.call() => ERR Please specify at least one argument for this redis lib call
        redis.call('echo', {}) => ERR Lua redis lib command arguments must be strings or integers
        redis.setresp(4) => ERR RESP version must be 2 or 3.
        redis.log(9, 'b') => ERR Invalid debug level.
        math.random(0) => ERR user_script:1: bad argument #1 to 'random' (interval is empty)
        bit.band(1, 'x') => ERR user_script:1: bad argument #2 to 'band' (number expected, got string)",
    );
    assert_eq!(
        eval("#!lua\n\nerror('x')"),
        "-ERR user_script:3: x script: SHA, on @user_script:3.|"
    );
    check_fails_with("return 1 +", "Error compiling script (new function): user_script:1: ");
}

#[test]
fn json_round_trips() {
    check_replies(
        r#"
        return cjson.encode({1, {a='/\0"\n'}, {}, 1e15, 1/3, cjson.null}) => $55|[1,{"a":"\/\u0000\"\n"},{},1e+15,0.33333333333333,null]|
        return cjson.encode({[1]=true, [3]={[1.5]=false}}) => $25|[true,null,{"1.5":false}]|
        return cjson.decode(' [0x10, 1e2, "\\ud83d\\ude00\\t", true] ') => *4|:16|:100|$5|😀	|:1|
        return cjson.decode('{"a": {"b": null}}').a.b == cjson.null => :1|"#,
    );
    let errors = r#"
        cjson.encode({[50]=2}) => Cannot serialise table: excessively sparse array
        cjson.encode({[true]=1}) => Cannot serialise boolean: table key must be a number or string
        cjson.encode(0/0) => Cannot serialise number: must not be NaN or Inf
        local t = {} t[1] = t cjson.encode(t) => Cannot serialise, excessive nesting (1001)
        cjson.decode('[1,]') => Expected value but found T_ARR_END at character 4
        cjson.decode('{"a" 1') => Expected colon but found T_NUMBER at character 6
        cjson.decode('1 2') => Expected the end but found T_NUMBER at character 3
        cjson.decode('"a\\ud800"') => Expected value but found invalid unicode escape code at character 3
        cjson.decode(('['):rep(1e5)) => Found too many nested data structures (1001) at character 1001"#;
    check_errors(&errors.replace(" => ", " => ERR user_script:1: "));
}

#[test]
fn bit_operations_are_signed_and_32_bits_wide() {
    check_replies(
        r"
        return {bit.tohex(255), bit.tohex(255, -2)} => *2|$8|000000ff|$2|FF|
        return {bit.tobit(2^32 + 1.5), bit.bnot(0), bit.bswap(1)} => *3|:2|:-1|:16777216|
        return {bit.lshift(1, 33), bit.arshift(-8, 1), bit.rshift(-1, 1)} => *3|:2|:-4|:2147483647|
        return {bit.rol(1, 31), bit.ror(2, 1)} => *2|:-2147483648|:1|
        return {bit.band('7', 3, 6), bit.bor(1, 4), bit.bxor(3, 1)} => *3|:2|:5|:2|",
    );
}

#[test]
fn scripts_reach_nothing_outside_and_leave_nothing_behind() {
    let absent = "x require io debug getfenv setfenv buffer vector \
        bit32 newproxy print dofile";
    for name in absent.split(' ') {
        let error = format!("Script attempted to access nonexistent global variable '{name}'");
        check_errors(&format!("return {name}.create(1, 2, 3) => ERR user_script:1: {error}"));
    }
    let changes = "x = 1; redis.call = 1; string.rep = 1; math.pi = 3; cjson.x = 1; bit.x = 1; \
        rawset(_G, 'x', 1); setmetatable(_G, nil); setmetatable(redis, {}); table.insert(table, 1); \
        getmetatable('').__index = nil; getmetatable(_G).__index = nil";
    for change in changes.split("; ") {
        check_fails_with(change, "Attempt to modify a readonly table");
    }
    check_fails_with("os.execute('true')", "attempt to call a nil value");
    check_fails_with("loadstring('x = 1')()", "Attempt to modify a readonly table");
    let bytecode = mlua::chunk::Compiler::new().compile("return 1").unwrap();
    let loaded = Scripts::default().load(&bytecode, Origin::Eval, LIMITS);
    assert!(matches!(loaded, Err(ScriptError::Compile(_))));
    check_replies(
        r"
        KEYS[1] = 'changed' math.randomseed(7) return math.random(1e6) => :266445|
        return {KEYS[1], _G.KEYS[1]} => *2|$3|key|$3|key|",
    );
}

#[test]
fn memory_and_nesting_are_bounded() {
    let shared = "local t = {('x'):rep(1000)} for i = 1, 60 do t = {t, t} end";
    let megabyte = "local s = ('x'):rep(2^20)";
    for (source, cause) in [
        ("local t = {} while true do t = {t} end".into(), "reached script-max-memory"),
        ("cjson.decode('[' .. ('[],'):rep(1e6) .. '1]')".into(), "reached script-max-memory"),
        ("local function f() return 1 + f() end f()".into(), "stack overflow"),
        ("local t = {} t[1] = t return t".into(), "nests deeper than 1000"),
        ("local t = {} t.map = {a = t} return t".into(), "nests deeper than 1000"),
        (format!("{shared} return t"), "result is larger than script-max-memory"),
        (format!("{shared} cjson.encode(t)"), "JSON text is larger than script-max-memory"),
        (format!("{megabyte} redis.call(s, s, s, s, s, s, s, s, s)"), "command is larger than"),
        (format!("{megabyte} s:find(s .. 'y', 1, true)"), "times the pattern's"),
        (format!("return {}1", "(".repeat(100_000)), "recursion depth"),
        (" ".repeat((1 << 20) + 1), "longer than 1048576 bytes"),
        ("return 1\0 + 1".into(), "zero byte"),
        (
            "local t = {('x'):rep(1000)} for i = 2, 9 do t[i] = t end cmsgpack.pack(t)".into(),
            "MessagePack data is larger",
        ),
        (r"cmsgpack.unpack(('\145'):rep(1e5))".into(), "nests deeper than 1000"),
        (r"cmsgpack.unpack(('\1'):rep(1e5))".into(), "too many return values"),
        ("struct.unpack(('b'):rep(1e5), ('b'):rep(1e5))".into(), "too many results"),
        (
            format!("{megabyte} struct.pack('sssssssss', s, s, s, s, s, s, s, s, s)"),
            "packed data is larger",
        ),
        (format!("{megabyte} assert(loadstring(s .. s))"), "longer than 1048576 bytes"),
        (
            "local j = cjson.new() j.encode_sparse_array(false, 0) j.encode({[2e9] = 1})".into(),
            "JSON text is larger",
        ),
        (
            "local j = cjson.new() j.decode_max_depth(1e6) j.decode(('['):rep(1e5))".into(),
            "nested data structures (1001)",
        ),
    ] {
        check_fails_with(&source, cause);
    }
}

#[test]
fn garbage_does_not_count_against_a_script() {
    // Two thirds of the limit are in use throughout.
    let source = "local kept = {} for i = 1, 55 do kept[i] = ('k'):rep(1e5) .. i end \
        for i = 1, 2e4 do local _ = {('x'):rep(1000) .. i} end return #kept";
    assert_eq!(eval(source), ":55|");
}

#[test]
fn loading_code_runs_none_of_the_scripts() {
    let source = "local calls = 0 \
        setmetatable(KEYS, {__index = function() calls = calls + 1 collectgarbage() return 5 end}) \
        local loaded = loadstring('return KEYS.x') return {calls, loaded()}";
    assert_eq!(eval(source), "*2|:0|:5|");
}

#[test]
fn a_coroutine_that_fails_in_a_callback_leaves_its_script_suspendable() {
    let source = "local kept = {} \
        string.gsub('a', 'a', function() pcall(function() \
          local many = coroutine.wrap(function() \
            while true do coroutine.yield(('a'):rep(5000):byte(1, -1)) end end) \
          while true do many() kept[#kept + 1] = ('x'):rep(30000) .. #kept end end) end) \
        kept = nil while true do end";
    let mut scripts = Scripts::default();
    let mut run = start(&mut scripts, source).unwrap();
    for _ in 0..20 {
        let progress = run.resume(&mut FakeHost::default(), Duration::ZERO, &mut Reply::default());
        assert_eq!(progress, RunStatus::Suspended);
    }
}

#[test]
fn coroutines_are_suspended_with_their_script() {
    check_replies(
        r"
        local n = 0 for i in coroutine.wrap(function() for i = 1, 500 do coroutine.yield(i) end end) do n = n + i end return n => :125250|
        return coroutine.wrap(function() return coroutine.wrap(function() local n = 0 for i = 1, 1e4 do n = n + 1 end return n end)() end)() => :10000|
        return (('a'):gsub('a', coroutine.wrap(function() for i = 1, 1e4 do end return 'b' end))) => $1|b|",
    );
    let mut scripts = Scripts::default();
    let mut run = start(&mut scripts, "local function f() coroutine.wrap(f)() end f()").unwrap();
    let progress = run.resume(&mut FakeHost::default(), Duration::MAX, &mut Reply::default());
    let RunStatus::Failed(text) = progress else { panic!("{progress:?}") };
    assert!(String::from_utf8_lossy(&text).contains("C stack overflow"));
    drop(run);

    let endless =
        "coroutine.wrap(function() coroutine.wrap(function() while true do end end)() end)()";
    let mut run = start(&mut scripts, endless).unwrap();
    for _ in 0..100 {
        let progress = run.resume(&mut FakeHost::default(), Duration::ZERO, &mut Reply::default());
        assert_eq!(progress, RunStatus::Suspended);
    }
}

#[test]
fn what_luau_adds_to_the_language_still_runs() {
    check_replies(
        r#"
        local n = 0 for i = 1, 5 do if i == 2 then continue end n += i end return n => :13|
        return '\x41\u{42}' .. `{0.1 + 0.2}` => $5|AB0.3|
        local arg = 7 local function f(...) return arg end return f(1) => :7|
        local function f(...): number return 1 end return {f(), ({arg = 2}).arg} => *2|:1|:2|"#,
    );
}

#[test]
fn a_very_deep_syntax_tree_compiles() {
    // Chains within brackets get past the parser's own limit on depth.
    let chains = format!("{}a{}", "(".repeat(200), format!("{})", ".a".repeat(700)).repeat(200));
    assert_eq!(eval(&format!("local a = {{7}} a.a = a return {chains}")), "*1|:7|");
}

#[test]
fn a_greedy_script_gives_its_memory_back() {
    let mut scripts = Scripts::default();
    let greedy = "local t = {} pcall(function() while true do t = {t} end end) return 1";
    for _ in 0..3 {
        assert_eq!(eval_in(&mut scripts, Protocol::Resp2, greedy), ":1|");
        assert!((1..LIMITS.memory / 4).contains(&scripts.vm_memory()));
    }
}

#[test]
fn an_endless_script_is_suspended_and_can_be_killed() {
    let mut scripts = Scripts::default();
    let (mut host, mut reply) = (FakeHost::default(), Reply::default());
    let mut run = start(&mut scripts, "\nwhile true do pcall(redis.call, 'count') end").unwrap();
    for _ in 0..100 {
        assert_eq!(run.resume(&mut host, Duration::ZERO, &mut reply), RunStatus::Suspended);
    }
    assert!(host.calls > 0 && reply.bytes().is_empty());
    let error = run.killed_error();
    assert!(error.starts_with("ERR Script killed by user with SCRIPT KILL... script: "));
    assert!(error.ends_with(", on @user_script:2."), "{error}");
    drop(run);

    let mut run = start(&mut scripts, "for i = 1, 1e4 do end return 5").unwrap();
    scripts.flush();
    assert_eq!(run.resume(&mut host, Duration::MAX, &mut reply), RunStatus::Finished);
    assert_eq!(reply.bytes(), b":5\r\n");
}

#[test]
fn a_script_that_cannot_yield_is_aborted() {
    let spin = "function() while true do pcall(function() while true do end end) end end";
    let sources = [
        format!("while true do pcall(table.sort, {{1, 2}}, {spin}) end"),
        format!("return setmetatable({{}}, {{__index = {spin}}}).x"),
        format!("xpcall(error, {spin}) return 1"),
        "pcall(string.find, ('a'):rep(99), ('a*'):rep(30) .. 'b') return 1".into(),
    ];
    // Each script uses up the five-second grace period, so they run side by side.
    std::thread::scope(|scope| {
        for source in &sources {
            scope.spawn(move || {
                let mut scripts = Scripts::default();
                let reply = eval_in(&mut scripts, Protocol::Resp2, source);
                assert!(reply.starts_with("-ERR Script aborted: "), "{source}: {reply}");
                assert_eq!(eval_in(&mut scripts, Protocol::Resp2, "return #KEYS"), ":1|");
            });
        }
    });
}

#[test]
fn shebangs_declare_flags() {
    let flags = |source: &str| {
        let mut scripts = Scripts::default();
        let id = scripts.load(source.as_bytes(), Origin::Load, LIMITS);
        id.map(|id| scripts.flags(id)).map_err(|error| error.to_string())
    };
    assert_eq!(flags("return 1"), Ok(None));
    assert_eq!(flags("#!lua flags=\n"), Ok(Some(ScriptFlags::default())));
    assert_eq!(
        flags("#!lua flags=no-writes,no-cluster,allow-stale\nreturn 1"),
        Ok(Some(ScriptFlags { no_writes: true, allow_oom: false, allow_stale: true }))
    );
    for (source, error) in [
        ("#!lua", "ERR Invalid script shebang"),
        ("#!js\n", "ERR Unexpected engine in script shebang: #!js"),
        ("#!lua flags=foo\n", "ERR Unexpected flag in script shebang: foo"),
        ("#!lua foo=1\n", "ERR Unknown lua shebang option: foo=1"),
    ] {
        assert_eq!(flags(source), Err(error.to_owned()));
    }
}

#[test]
fn the_cache_evicts_only_what_eval_brought() {
    let limits = ScriptLimits { cache_memory: 4096, ..LIMITS };
    let mut scripts = Scripts::default();
    let mut load = |n: u32, origin| scripts.load(format!("return {n}").as_bytes(), origin, limits);
    let ids: Vec<_> = (0..100)
        .map(|n| {
            load(n, Origin::Eval).unwrap();
            load(n, if n == 1 { Origin::Load } else { Origin::Eval }).unwrap()
        })
        .collect();
    assert_eq!(ids[1].to_string(), "e0e1f9fabfc9d4800c877a703b823ac0578ff8db");
    let found = |n: usize| scripts.find(ids[n].to_string().to_uppercase().as_bytes());
    assert_eq!([0, 1, 2, 99].map(found), [None, Some(ids[1]), None, Some(ids[99])]);
    assert_eq!(scripts.find(b"e0e1"), None);
    assert_eq!(scripts.start(ids[0], &[], &[], limits).err(), Some(ScriptError::Unknown));

    let full = (0..100).find_map(|n| scripts.load(&[b' '; 100][n..], Origin::Load, limits).err());
    assert_eq!(full, Some(ScriptError::CacheFull));
    assert!(scripts.cached() > 1 && scripts.cache_memory() <= limits.cache_memory);
    assert_eq!(scripts.vm_memory(), 0);
    scripts.flush();
    assert_eq!((scripts.cached(), scripts.cache_memory()), (0, 0));
}

#[test]
fn a_run_starts_clean_however_the_last_one_ended() {
    let mut scripts = Scripts::default();
    let probe = "return {redis.call('null'), loadstring('return KEYS[1]')(), #KEYS, redis.call('echo', 1, '', 2.5)}";
    let endings = [
        "redis.setresp(3) KEYS[1] = 'changed' KEYS[2] = 'added' setmetatable(KEYS, {__len = os.clock}) return 1, 2, 3",
        "redis.setresp(3) local function deep() return 1 + deep() end deep()",
        "local all = {} for i = 1, 1e9 do all[i] = redis.call('echo', ('x'):rep(1000) .. i) end",
        "table.sort({1, 2}, function() coroutine.wrap(function() redis.call('nothing') end)() end)",
    ];
    let expected = "*4|$-1|$3|key|:1|*3|$1|1|$0||$3|2.5|";
    for ending in endings {
        eval_in(&mut scripts, Protocol::Resp2, ending);
        assert_eq!(eval_in(&mut scripts, Protocol::Resp2, probe), expected, "{ending}");
    }
    let mut run = start(&mut scripts, "redis.setresp(3) while true do end").unwrap();
    let progress = run.resume(&mut FakeHost::default(), Duration::ZERO, &mut Reply::default());
    assert_eq!(progress, RunStatus::Suspended);
    assert_eq!(eval_in(&mut scripts, Protocol::Resp2, probe), expected);
    drop(run);
    assert_eq!(eval_in(&mut scripts, Protocol::Resp2, probe), expected);
}

#[test]
fn calls_that_nest_too_deeply_are_no_lack_of_memory() {
    check_fails_with(
        "local function f() redis.call('echo') return 1 + f() end f()",
        "stack overflow",
    );
}
