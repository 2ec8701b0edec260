//! Workloads on small sets: listing 20 strings, and algebra on two sets that share half their
//! members.

use crate::bench::Bench;
use crate::data::{Generator, Kind, Set};
use crate::failure::{Result, check};
use crate::load::{Load, record};
use crate::model::{self, Digest};
use crate::row::Target::Reach;
use crate::server::Purpose;

const SIZE: usize = 20;

pub fn run(bench: &mut Bench) -> Result {
    for (kind, members) in [(Kind::ShortStrings, "short strings"), (Kind::Users, "user:N")] {
        let shape = kind.shape();
        let ids = Generator::seeded().distinct(kind.universe(10_000), SIZE * 3 / 2);
        let sets = [("a", &ids[..SIZE]), ("b", &ids[SIZE / 2..])];
        let sets = sets.map(|(key, ids)| Set { key: key.into(), shape, ids: ids.to_vec() });
        let commands = [
            (&["SMEMBERS", "a"][..], "", &ids[..SIZE], Reach(1.5, 3.0)),
            (&["SINTER", "a", "b"], "two sets of ", &ids[SIZE / 2..SIZE], Reach(2.0, 4.0)),
            (&["SUNION", "a", "b"], "two sets of ", &ids[..], Reach(2.0, 4.0)),
        ];
        let requests = bench.capped(100_000);
        bench.each(Purpose::Speed, |server| {
            let mut client = server.connect()?;
            model::load(&mut client, &sets)?;
            for (words, operands, result, target) in commands {
                client.send([words])?;
                check(words[0], Digest::of(shape, result), Digest::read(client.replies())?)?;
                let rounds = Load::new(words, 1, requests, 16).rounds(server)?;
                let name = format!("{} of {operands}{SIZE} {members}, pipeline 16", words[0]);
                record(server, &name, target, &rounds);
            }
            Ok(())
        })?;
    }
    Ok(())
}
