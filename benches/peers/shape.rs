//! Turns the benchmark's numeric ids into members: integers, UUIDs, URLs and so on.

use std::io::{self, Write};

/// The id that `Shape::Integer` writes as a word, which keeps a set of integers out of the layouts
/// for integers.
pub const WORD: u64 = u64::MAX;

/// A way to write ids as members. Different ids give different members, so the model can work on
/// ids.
#[derive(Clone, Copy)]
pub enum Shape {
    Integer,
    Hex,
    /// Sixteen letters and digits with no pattern.
    Token,
    Uuid,
    Sha1,
    Address,
    /// A URL of 200 bytes, with ids and tracking parameters.
    Url,
    /// A URL on one of 50 hosts, with a path of three words.
    Page,
    /// A plain number behind a prefix.
    Behind(&'static str),
    /// A number behind one of 5,000 prefixes.
    Tenant,
    /// Two of redis-benchmark's numbers, each below the given bound, between three texts.
    Twice(u64, [&'static str; 3]),
    /// Twelve digits between two texts, as redis-benchmark writes `__rand_int__`.
    Padded(&'static str, &'static str),
}

impl Shape {
    pub fn spell(self, ids: &[u64], mut visit: impl FnMut(&[u8])) {
        let mut member = Vec::new();
        for &id in ids {
            member.clear();
            self.write(id, &mut member).expect("a Vec takes every write");
            visit(&member);
        }
    }

    fn write(self, id: u64, out: &mut Vec<u8>) -> io::Result<()> {
        let noise = id.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        match self {
            Self::Integer if id == WORD => write!(out, "none"),
            Self::Integer => write!(out, "{id}"),
            // The letter keeps an id of decimal digits from being an integer.
            Self::Hex => write!(out, "u{id:x}"),
            Self::Token => {
                const DIGITS: &[u8; 62] =
                    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
                for (mut number, len) in [(noise, 11), (noise.rotate_left(29) ^ id, 5)] {
                    for _ in 0..len {
                        out.push(DIGITS[(number % 62) as usize]);
                        number /= 62;
                    }
                }
                Ok(())
            }
            Self::Sha1 => write!(out, "{noise:016x}{id:016x}{:08x}", (noise ^ id) >> 32),
            Self::Address => write!(out, "{}", std::net::Ipv4Addr::from_bits(id as u32)),
            Self::Page => {
                write!(out, "https://www.{}.example.com", word(id % HOSTS * 81))?;
                for place in 0..3 {
                    write!(out, "/{}", word(id / HOSTS / WORDS.pow(place) % WORDS))?;
                }
                Ok(())
            }
            Self::Behind(prefix) => write!(out, "{prefix}{id}"),
            Self::Tenant => write!(out, "t{}:user:{}", id % 5_000, id / 5_000),
            Self::Twice(range, [before, between, after]) => {
                write!(out, "{before}{:012}{between}{:012}{after}", id / range, id % range)
            }
            Self::Uuid => {
                let (first, second, third) = (id >> 32, id >> 16 & 0xffff, noise >> 52);
                let (variant, last) = (0x8000 | noise >> 32 & 0x3fff, noise << 16 >> 16);
                let last = last & !0xffff | id & 0xffff;
                write!(out, "{first:08x}-{second:04x}-4{third:03x}-{variant:04x}-{last:012x}")
            }
            Self::Url => {
                write!(out, "https://shop{}.example.com/catalogue/items/{id:016x}", id % 100)?;
                write!(out, "?source=newsletter&campaign={noise:016x}&trail=")?;
                while out.len() < 200 {
                    write!(out, "{:016x}", noise.rotate_left(out.len() as u32))?;
                }
                out.truncate(200);
                Ok(())
            }
            Self::Padded(before, after) => write!(out, "{before}{id:012}{after}"),
        }
    }
}

const HOSTS: u64 = 50;
const WORDS: u64 = 4096;
/// The exclusive upper bound of the ids of `Shape::Page`.
pub const PAGES: u64 = HOSTS * WORDS.pow(3);

/// Returns an invented word of five to nine letters, whose first five are unique to `index`.
fn word(index: u64) -> String {
    const CONSONANTS: &[u8; 16] = b"bcdfghklmnprstvw";
    const VOWELS: &[u8; 4] = b"aeio";
    const ENDINGS: [&str; 7] = ["", "s", "er", "ed", "ing", "al", "tion"];
    let index = index as usize;
    let letters = [
        CONSONANTS[index % 16],
        VOWELS[index / 16 % 4],
        CONSONANTS[index / 64 % 16],
        VOWELS[index / 1024 % 4],
        CONSONANTS[index % 13],
    ];
    letters.into_iter().map(char::from).chain(ENDINGS[index % 7].chars()).collect()
}
