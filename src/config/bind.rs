//! The value of the `bind` directive: the IP addresses and host names on which the server listens.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::{fmt, io};

use super::syntax::ValueError::{self, Malformed};
use super::syntax::is_host;
use super::values::MultiWordValue;

/// An IP address, or a host name that is resolved at start-up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BindHost {
    Ip(IpAddr),
    Name(String),
}

impl BindHost {
    /// Parses a word that is already in lower case. `*` and `::*` mean all IPv4 and all IPv6
    /// addresses.
    fn parse(word: &str) -> Option<Self> {
        let ip = match word {
            "*" => Ipv4Addr::UNSPECIFIED.into(),
            "::*" => Ipv6Addr::UNSPECIFIED.into(),
            "localhost" => Ipv4Addr::LOCALHOST.into(),
            _ if is_host_name(word) => return Some(Self::Name(word.to_owned())),
            _ => word.parse().ok()?,
        };
        Some(Self::Ip(ip))
    }

    /// The addresses to try, in order. A name's IPv4 addresses come first, because Redis listens
    /// only on one of those. Looking up a name blocks.
    pub fn resolve(&self, port: u16) -> io::Result<Vec<SocketAddr>> {
        let mut addresses: Vec<_> = match self {
            Self::Ip(ip) => vec![SocketAddr::new(*ip, port)],
            Self::Name(name) => (name.as_str(), port).to_socket_addrs()?.collect(),
        };
        addresses.sort_by_key(SocketAddr::is_ipv6);
        Ok(addresses)
    }
}

/// Returns whether `word` can be a host name. A word made only of numbers is taken for a mistyped
/// address, because the system's resolver would read `0` as every address of the machine, and
/// `10.1` as 10.0.0.1.
fn is_host_name(word: &str) -> bool {
    let is_number =
        |label: &str| label.starts_with("0x") || label.bytes().all(|byte| byte.is_ascii_digit());
    is_host(word.as_bytes())
        && !word.contains([':', '%'])
        && !word.starts_with('-')
        && !word.split('.').all(is_number)
}

impl fmt::Display for BindHost {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(ip) => ip.fmt(out),
            Self::Name(name) => name.fmt(out),
        }
    }
}

/// One entry of `bind`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    pub host: BindHost,
    /// Whether the server starts even if the machine has no such address. A leading `-` sets this.
    pub optional: bool,
}

impl BindAddress {
    pub(super) const LOOPBACK: [Self; 2] = [
        Self { host: BindHost::Ip(IpAddr::V4(Ipv4Addr::LOCALHOST)), optional: false },
        Self { host: BindHost::Ip(IpAddr::V6(Ipv6Addr::LOCALHOST)), optional: true },
    ];
}

impl MultiWordValue for Vec<BindAddress> {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        if words.len() > 16 {
            return Err(Malformed("at most 16 addresses are allowed"));
        }
        self.clear();
        for word in words {
            let word = String::from_utf8_lossy(word).to_ascii_lowercase();
            let optional = word.starts_with('-');
            let host = BindHost::parse(&word[usize::from(optional)..])
                .ok_or(Malformed("each argument must be an IP address, a host name, * or ::*"))?;
            // Merge duplicates, because a second listener on one address would find the port taken.
            match self.iter_mut().find(|earlier| earlier.host == host) {
                Some(earlier) => earlier.optional &= optional,
                None => self.push(BindAddress { host, optional }),
            }
        }
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        self.iter().map(|at| format!("{}{}", if at.optional { "-" } else { "" }, at.host)).collect()
    }
}
