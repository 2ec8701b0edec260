//! Generators of test members: with patterns, narrowly missing a pattern, and with none. Each is a
//! function of a small number, so that sets of one kind overlap. The integration tests include this
//! file too.

pub type Name = fn(u64) -> String;

fn scattered(n: u64) -> u64 {
    n.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn hex(n: u64, len: usize) -> String {
    let words = (0..len.div_ceil(16) as u64).map(|at| format!("{:016x}", scattered(n ^ at << 40)));
    words.collect::<String>()[..len].to_owned()
}

/// A member without digits, and so without a pattern.
pub const WORD: Name = |n| format!("m{n}").bytes().map(letter_for).collect();

fn letter_for(byte: u8) -> char {
    char::from(if byte.is_ascii_digit() { byte - b'0' + b'n' } else { byte })
}

pub const USER: Name = |n| format!("user:{n}");
/// A zero-padded number. From 10,000 on it has no leading zero, which makes it another form.
pub const SKU: Name = |n| format!("SKU-{:05}", n * 7);
pub const URL: Name = |n| format!("https://shop2.example/2024/p/{}.mp3", n * 977);
pub const UNSIGNED: Name = |n| scattered(n).to_string();
pub const TOPMOST: Name = |n| (u64::MAX - n).to_string();
pub const ADDRESS: Name = |n| std::net::Ipv4Addr::from_bits(scattered(n) as u32).to_string();
pub const SUBNET: Name = |n| format!("ip:10.0.{}.{}:443", n / 256 % 256, n % 256);
/// Numbers in two dense ranges, too far apart for a scan cursor to address both exactly.
pub const FAR_APART: Name = |n| format!("id:{}", n + if n % 5 == 4 { 1 << 62 } else { 0 });
/// Two forms, `a#:b2` and `a1:b#`, that share a member.
pub const CROSS: Name =
    |n| if n % 2 == 0 { format!("a{}:b2", n / 2) } else { format!("a1:b{}", n / 2) };
pub const ROW: Name = |n| CROSS(2 * n);
pub const COLUMN: Name = |n| CROSS(2 * n + 1);
/// A version number, which looks like an IP address while its last part is at most 255.
pub const VERSION: Name = |n| format!("app-1.2.3.{}", n * 3);
/// A number with too many digits for 64 bits.
pub const ORDER: Name = |n| format!("ord-20240101000000{n:08}");
/// Members of more forms than one set keeps series for.
pub const FORTY_FORMS: Name = |n| format!("{}:{}", WORD(n % 40), n / 40);
pub const THOUSANDS_OF_FORMS: Name = |n| format!("t{}:user:{}", scattered(n) % 5000, n);
pub const UUID: Name = |n| {
    let hex = hex(n, 32);
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
};
pub const DIGEST: Name = |n| {
    let digits = hex(n, [16, 24, 32, 40, 64, 128][n as usize % 6]);
    let digits = if n / 6 % 2 == 0 { digits } else { digits.to_uppercase() };
    format!("{}{digits}", ["", "sha:", "f"][n as usize / 12 % 3])
};

pub const NUMBERED: [Name; 13] = [
    USER, SKU, URL, UNSIGNED, TOPMOST, ADDRESS, SUBNET, FAR_APART, CROSS, ROW, COLUMN, VERSION,
    ORDER,
];

/// Returns members that differ slightly from `name`, some in a way that a careless compression
/// would lose.
pub fn near_misses(name: &str) -> Vec<Vec<u8>> {
    let first_digit = name.find(|it: char| it.is_ascii_digit()).unwrap_or(0);
    let last_run = name.trim_end_matches(|it: char| it.is_ascii_digit()).len();
    let mut misses = vec![
        name.to_uppercase(),
        name.replacen(['a', 'b', 'c', 'u', 'e'], "E", 1),
        name.replace('-', ""),
        name.replacen(['-', '.', ':'], "_", 1),
        name.replacen('.', "..", 1),
        name.replacen('.', ".0", 1),
        name.replacen('.', ".25", 1),
        name[..name.len() - 1].to_owned(),
        name[1..].to_owned(),
        name[..last_run].to_owned(),
        format!("{}18446744073709551615", &name[..last_run]),
        format!("{}18446744073709551616", &name[..last_run]),
    ];
    for at in [first_digit, last_run, name.len()] {
        for inserted in ["0", "00", "+", "-", " ", "/", ":", "g", "G", "`", "@", ".1", "\0"] {
            misses.push([&name[..at], inserted, &name[at..]].concat());
        }
    }
    let mut misses: Vec<_> = misses.into_iter().map(String::into_bytes).collect();
    for last in [0xf0, 0xf1, 0xf2, 0xfe, 0xff] {
        misses.push([name.as_bytes(), &[last]].concat());
        misses.push([&name.as_bytes()[..name.len().min(16)], &[last]].concat());
    }
    misses
}

/// Returns a member of any kind. A quarter of them are near misses.
pub fn any(n: u64) -> Vec<u8> {
    const KINDS: [Name; 9] = [USER, USER, SKU, UNSIGNED, ADDRESS, CROSS, UUID, DIGEST, URL];
    let name = KINDS[n as usize % KINDS.len()](n / 36);
    if n / 9 % 4 < 3 {
        return name.into_bytes();
    }
    let misses = near_misses(&name);
    misses[scattered(n) as usize / 7 % misses.len()].clone()
}

/// Returns six pairs of strings. The two strings of a pair have the same `hash`.
pub fn colliding_names<H: Eq + std::hash::Hash>(hash: impl Fn(&[u8]) -> H) -> Vec<String> {
    let (mut by_hash, mut colliding) = (std::collections::HashMap::new(), Vec::new());
    for name in (0..).map(|n| format!("twin{}", WORD(n))) {
        if let Some(earlier) = by_hash.insert(hash(name.as_bytes()), name.clone()) {
            colliding.extend([earlier, name]);
        }
        if colliding.len() == 12 {
            break;
        }
    }
    colliding
}
