//! The commands of Redis's other data types, and what they mean for sets.

use super::Words;
use super::arguments::{Keyword, is};

/// Redis refuses these on a set, so they never touch one.
const HARMLESS: &str = "append bitcount bitfield bitfield_ro bitpos decr decrby delex delifeq digest get getbit getdel \
    getex getrange incr incrby incrbyfloat lcs mget msetnx setbit setnx setrange strlen substr \
    hdel hexists hexpire hexpireat hexpiretime hget hgetall hgetdel hgetex hincrby hincrbyfloat hkeys hlen hmget hmset \
    hpersist hpexpire hpexpireat hpexpiretime hpttl hrandfield hscan hset hsetex hsetnx hstrlen httl hvals \
    blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx lrange lrem lset ltrim \
    rpop rpoplpush rpush rpushx bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zincrby zinter zintercard zlexcount \
    zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrank zrem zremrangebylex \
    zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion \
    geoadd geodist geohash geopos georadius_ro geosearch pfadd pfcount pfdebug pfmerge \
    xack xackdel xadd xautoclaim xclaim xdel xdelex xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange \
    xsetid xtrim vadd vcard vdim vemb vgetattr vinfo vlinks vrandmember vrem vsetattr vsim";

/// The keys that a command of another type overwrites whatever they hold, or `None` if the
/// command is not known as one. A dot marks a module's command.
pub fn overwritten_keys<'a>(words: Words<'a>) -> Option<Vec<&'a [u8]>> {
    let name = words[0].to_ascii_lowercase();
    let at = |position: usize| words.get(position).copied().into_iter().collect();
    Some(match &name[..] {
        b"set" | b"setex" | b"psetex" | b"getset" => at(1),
        b"zunionstore" | b"zinterstore" | b"zdiffstore" | b"zrangestore" | b"geosearchstore" => {
            at(1)
        }
        b"bitop" => at(2),
        b"mset" => words[1..].iter().step_by(2).copied().collect(),
        b"georadius" => stored_key(words.get(6..)?),
        b"georadiusbymember" => stored_key(words.get(5..)?),
        b"sort" => stored_key(words.get(2..)?),
        _ if name.contains(&b'.') || HARMLESS.split(' ').any(|known| known.as_bytes() == name) => {
            Vec::new()
        }
        _ => return None,
    })
}

/// The value of the last STORE among options.
fn stored_key<'a>(mut options: Words<'a>) -> Vec<&'a [u8]> {
    let mut key = None;
    while let [option, value, ..] = options {
        let stores = is(option, "store") || is(option, "storedist");
        key = if stores { Some(*value) } else { key };
        options = &options
            [if stores || matches!(Keyword::of(option).bytes(), b"by" | b"get") { 2 } else { 1 }..];
    }
    key.into_iter().collect()
}

pub fn is_known(name: &[u8]) -> bool {
    name.len() <= 32 && overwritten_keys(&[name, b"", b"", b"", b"", b""]).is_some()
}
