//! The benchmark's data: sets from a seeded generator, and real data sets from zip files. A member
//! is kept as a numeric id, which a [`Shape`] turns into text.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::failure::{Failure, Result};
use crate::row::count;
use crate::shape::{PAGES, Shape};

/// A kind of member that users keep.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Dense,
    Random32,
    Random63,
    Timestamps,
    ShortStrings,
    Strings,
    Uuids,
    Urls,
    Users,
    Skus,
    Addresses,
    Unsigned,
    Digests,
    Pages,
    Tenants,
}

impl Kind {
    pub fn shape(self) -> Shape {
        match self {
            Self::Dense | Self::Random32 | Self::Random63 | Self::Timestamps => Shape::Integer,
            Self::Unsigned => Shape::Integer,
            Self::ShortStrings => Shape::Hex,
            Self::Strings => Shape::Token,
            Self::Users => Shape::Behind("user:"),
            Self::Skus => Shape::Padded("SKU-", ""),
            Self::Addresses => Shape::Address,
            Self::Digests => Shape::Sha1,
            Self::Pages => Shape::Page,
            Self::Tenants => Shape::Tenant,
            Self::Uuids => Shape::Uuid,
            Self::Urls => Shape::Url,
        }
    }

    /// Returns the range of ids from which a set of `size` members is drawn.
    pub fn universe(self, size: usize) -> Range<u64> {
        const EPOCH_MS: u64 = 1_700_000_000_000;
        match self {
            Self::Dense | Self::Users | Self::Skus | Self::Tenants => 0..10 * size as u64,
            Self::Random32 | Self::Addresses => 0..1 << 32,
            Self::Unsigned => 0..u64::MAX,
            Self::Pages => 0..PAGES,
            Self::Random63 | Self::Uuids | Self::Digests | Self::Urls => 0..1 << 63,
            // Timestamps are in milliseconds, with one event per second on average.
            Self::Timestamps => EPOCH_MS..EPOCH_MS + 1000 * size as u64,
            // These ids have five hexadecimal digits.
            Self::ShortStrings => 1 << 16..1 << 20,
            Self::Strings => 1 << 56..1 << 60,
        }
    }

    pub fn describe(self, size: usize) -> String {
        let members = match self {
            Self::Dense => &format!("integers out of {}", count(10 * size)),
            Self::Random32 => "random 32-bit integers",
            Self::Random63 => "random 63-bit integers",
            Self::Timestamps => "timestamps",
            Self::ShortStrings => "short strings",
            Self::Strings => "16-byte strings",
            Self::Uuids => "UUIDs",
            Self::Urls => "200-byte URLs",
            Self::Users => &format!("user:N out of {}", count(10 * size)),
            Self::Skus => &format!("padded SKU-N out of {}", count(10 * size)),
            Self::Addresses => "IPv4 addresses",
            Self::Unsigned => "unsigned 64-bit ids",
            Self::Digests => "SHA-1 digests",
            Self::Pages => "URLs of words on 50 hosts",
            Self::Tenants => "ids behind 5k prefixes",
        };
        format!("{} {members}", count(size))
    }
}

pub struct Set {
    pub key: String,
    pub shape: Shape,
    /// The members' distinct ids, in the random order in which they are added.
    pub ids: Vec<u64>,
}

pub struct Generator(Xoshiro256PlusPlus);

impl Generator {
    pub fn seeded() -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(1881))
    }

    pub fn pick(&mut self, universe: Range<u64>) -> u64 {
        self.0.random_range(universe)
    }

    /// Returns `size` distinct ids from `universe`, in random order.
    pub fn distinct(&mut self, universe: Range<u64>, size: usize) -> Vec<u64> {
        let mut ids = Vec::with_capacity(size);
        if universe.end - universe.start <= 2 * size as u64 {
            ids.extend(universe.clone());
        }
        while ids.len() < size {
            let missing = size - ids.len();
            ids.extend((0..missing).map(|_| self.pick(universe.clone())));
            ids.sort();
            ids.dedup();
        }
        ids.shuffle(&mut self.0);
        ids.truncate(size);
        ids
    }

    pub fn set_of(&mut self, key: impl Into<String>, shape: Shape, mut ids: Vec<u64>) -> Set {
        ids.shuffle(&mut self.0);
        Set { key: key.into(), shape, ids }
    }

    pub fn set(&mut self, key: &str, kind: Kind, size: usize) -> Set {
        Set { key: key.into(), shape: kind.shape(), ids: self.distinct(kind.universe(size), size) }
    }

    /// Returns two sets that share a tenth of their members.
    pub fn pair(&mut self, kind: Kind, size: usize) -> Vec<Set> {
        let ids = self.distinct(kind.universe(size), 2 * size - size / 10);
        let parts = [("left", &ids[..size]), ("right", &ids[ids.len() - size..])];
        parts.map(|(key, ids)| self.set_of(key, kind.shape(), ids.to_vec())).into()
    }

    /// Returns `keys` sets of `size` members each.
    pub fn many(
        &mut self,
        keys: usize,
        shape: Shape,
        universe: Range<u64>,
        size: usize,
    ) -> Vec<Set> {
        let ids = (0..keys).map(|_| self.distinct(universe.clone(), size));
        ids.enumerate()
            .map(|(index, ids)| Set { key: format!("key:{index}"), shape, ids })
            .collect()
    }

    /// Reads the sets in the archive `<name>.zip`, largest first. Each file in it is one set of
    /// comma-separated integers.
    pub fn real(&mut self, directory: &Path, name: &str, shape: Shape) -> Result<Vec<Set>> {
        let path = directory.join(name).with_extension("zip");
        self.unzip(&path, shape)
            .map_err(|error| Failure::Setup(format!("{}: {error}", path.display())))
    }

    fn unzip(&mut self, path: &Path, shape: Shape) -> io::Result<Vec<Set>> {
        let mut archive = zip::ZipArchive::new(File::open(path)?)?;
        let mut sets = Vec::new();
        for index in 0..archive.len() {
            let text = io::read_to_string(archive.by_index(index)?)?;
            let ids = text.split(',').map(|number| number.trim().parse::<u32>().map(u64::from));
            let ids = ids.collect::<std::result::Result<_, _>>().map_err(io::Error::other)?;
            sets.push(self.set_of(format!("key:{index}"), shape, ids));
        }
        sets.sort_by_key(|set| std::cmp::Reverse(set.ids.len()));
        Ok(sets)
    }
}

pub fn members(sets: &[Set]) -> usize {
    sets.iter().map(|set| set.ids.len()).sum()
}
