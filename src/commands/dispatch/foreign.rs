//! What setd knows of Redis's commands for other data types (strings, hashes, lists and so on).
//!
//! setd runs none of them, but meets them when it replays Redis's AOF or replication stream. It
//! must then know whether a command overwrites a key that may hold a set.

use crate::commands::common::{OptionKeyword, Words, is};
use crate::formats::text::{parse_integer, truncate_name};

/// Commands that never change a set, whatever their arguments. Redis refuses most of them on a set.
const HARMLESS: &str = "append bitcount bitfield bitfield_ro bitpos bless decr decrby delifeq digest get getbit getdel \
    getex getrange incr incrby incrbyfloat increx lcs mget msetnx setbit setnx setrange strlen substr \
    hdel hexists hexpire hexpireat hexpiretime hget hgetall hgetdel hgetex hincrby hincrbyfloat hkeys hlen hmget hmset \
    hpersist hpexpire hpexpireat hpexpiretime hpttl hrandfield hscan hset hsetex hsetnx hstrlen httl hvals \
    blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx lrange lrem lset ltrim \
    rpop rpoplpush rpush rpushx bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zincrby zinter zintercard zlexcount \
    zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrank zrem zremrangebylex \
    zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion \
    geoadd geodist geohash geopos georadius_ro geosearch pfadd pfcount pfdebug pfmerge \
    xack xackdel xadd xautoclaim xclaim xdel xdelex xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange \
    xcfgset xidmprecord xnack xsetid xtrim vadd vcard vdim vemb vgetattr vinfo vlinks vrandmember vrem vsetattr vsim";

/// The prefixes of modules whose commands never change a set.
const HARMLESS_MODULES: &str = "bf cf cms ft graph json tdigest topk ts";

/// The keys that a command of another type overwrites regardless of what they hold. Returns `None`
/// if the command is not known to be of another type.
pub fn overwritten_keys<'a>(words: Words<'a>) -> Option<Vec<&'a [u8]>> {
    let name = words[0].to_ascii_lowercase();
    let at = |position: usize| words.get(position).copied().into_iter().collect();
    Some(match &name[..] {
        b"set" | b"setex" | b"psetex" | b"getset" | b"delex" => at(1),
        b"zunionstore" | b"zinterstore" | b"zdiffstore" | b"zrangestore" | b"geosearchstore" => {
            at(1)
        }
        b"bitop" | b"bitroarop" => at(2),
        b"mset" => words[1..].iter().step_by(2).copied().collect(),
        b"msetex" => {
            let count = usize::try_from(parse_integer(words.get(1)?)?).ok()?;
            words[2..].iter().step_by(2).take(count).copied().collect()
        }
        b"georadius" => stored_key(words.get(6..)?),
        b"georadiusbymember" => stored_key(words.get(5..)?),
        b"sort" => stored_key(words.get(2..)?),
        _ if lists(HARMLESS, &name) => Vec::new(),
        _ if module_of(&name).is_some_and(|module| lists(HARMLESS_MODULES, module)) => Vec::new(),
        _ => return None,
    })
}

/// Guesses whether an unknown command changes only keys that it names, and only as another type.
/// Redis begins the names of set commands with an S, and the commands that delete keys without
/// naming them have a word such as "flush" in their names.
pub fn seems_confined_to_its_keys(words: Words<'_>) -> bool {
    let name = truncate_name(words[0]).to_ascii_lowercase();
    let seems_about_sets = name.starts_with(b"s")
        && !name.starts_with(b"set")
        && !name.starts_with(b"str")
        && module_of(&name).is_none();
    let mentions = |word: &str| memchr::memmem::find(&name, word.as_bytes()).is_some();
    words.len() > 1
        && !seems_about_sets
        && !["flush", "slot", "swap", "fcall"].into_iter().any(mentions)
}

/// Whether `name` is among the space-separated `names`.
pub fn lists(names: &str, name: &[u8]) -> bool {
    names.split(' ').any(|known| known.as_bytes() == name)
}

/// The module's prefix of a command's name, which ends at a dot: `json` for `json.set`.
fn module_of(name: &[u8]) -> Option<&[u8]> {
    memchr::memchr(b'.', name).map(|dot| &name[..dot])
}

/// The value of the last STORE or STOREDIST among `options`, as a list of at most one key.
fn stored_key<'a>(mut options: Words<'a>) -> Vec<&'a [u8]> {
    let mut key = None;
    while let [option, value, ..] = options {
        let stores = is(option, "store") || is(option, "storedist");
        if stores {
            key = Some(*value);
        }
        let has_value = stores || matches!(OptionKeyword::of(option).bytes(), b"by" | b"get");
        options = &options[1 + usize::from(has_value)..];
    }
    key.into_iter().collect()
}

/// Whether `name` is a command of another data type, or of any module.
pub fn is_known(name: &[u8]) -> bool {
    // The dummy arguments are enough for `overwritten_keys` to accept any command that it knows.
    name.len() <= 32
        && (module_of(name).is_some()
            || overwritten_keys(&[name, b"1", b"", b"", b"", b""]).is_some())
}
