//! Workloads of Lua scripts: a short script many times, and a long one once.

use super::LARGE;
use super::requests::STRINGS;
use crate::bench::Bench;
use crate::client::{Pipeline, read_bulk};
use crate::failure::Result;
use crate::load::{Load, record};
use crate::model::{self, Digest};
use crate::row::Target::Reach;
use crate::row::{Row, Unit, count};
use crate::server::Purpose;
use crate::shape::Shape;
use crate::timing::repeat;

const ADD_IF_ABSENT: &str = "
    if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 1 then return 0 end
    return redis.call('SADD', KEYS[1], ARGV[1])";
const ADD_MANY: &str = "
    local added = 0
    for i = 0, ARGV[1] - 1 do added = added + redis.call('SADD', KEYS[1], 'member:' .. i) end
    return added";

pub fn run(bench: &mut Bench) -> Result {
    let draws = STRINGS.draws(bench.scaled(LARGE));
    let requests = bench.scaled(200_000);
    let calls = bench.capped(300_000);
    let added = Digest::of(Shape::Behind("member:"), &(0..calls as u64).collect::<Vec<_>>());
    let adding = Pipeline::of(&["EVAL", ADD_MANY, "1", "set", &calls.to_string()], calls);

    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        let mut id = Vec::new();
        client.send([["SCRIPT", "LOAD", ADD_IF_ABSENT]])?;
        read_bulk(client.replies(), &mut id)?;
        let words = ["EVALSHA", &String::from_utf8_lossy(&id), "1", "set", &draws.argument];
        let load = Load::new(&words, draws.range, requests, 16);
        let rounds = load.fresh_rounds(server)?;
        draws.check_added(&mut client, &load, ["SMEMBERS", "set"])?;
        record(server, "EVALSHA of SISMEMBER and SADD, pipeline 16", Reach(1.3, 3.0), &rounds);

        let seconds = repeat(|| {
            client.expect(&["FLUSHALL"], "+OK")?;
            server.settle()?;
            client.run(&adding)
        })?;
        model::verify(&mut client, &[("set".into(), added)])?;
        let name = format!("EVAL that calls SADD {} times", count(calls));
        server.record(Row::new(name, Unit::Seconds, Reach(1.5, 3.0)).over(calls), seconds);
        Ok(())
    })
}
