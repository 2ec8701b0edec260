//! The addresses and host names of `bind`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::{fmt, io};

use super::syntax::ValueError::{self, Malformed};
use super::syntax::is_host;
use super::values::Words;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Ip(IpAddr),
    Name(String),
}

impl Host {
    /// Takes a word in lower case.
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

/// A word made only of numbers is a mistyped address. The system's resolver would take `0` for every
/// address of the machine, and `10.1` for 10.0.0.1.
fn is_host_name(word: &str) -> bool {
    let is_number =
        |label: &str| label.starts_with("0x") || label.bytes().all(|byte| byte.is_ascii_digit());
    is_host(word.as_bytes())
        && !word.contains([':', '%'])
        && !word.starts_with('-')
        && !word.split('.').all(is_number)
}

impl fmt::Display for Host {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(ip) => ip.fmt(out),
            Self::Name(name) => name.fmt(out),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    pub host: Host,
    /// The start goes on without it if the machine has no such address.
    pub optional: bool,
}

impl BindAddress {
    pub(super) const LOOPBACK: [Self; 2] = [
        Self { host: Host::Ip(IpAddr::V4(Ipv4Addr::LOCALHOST)), optional: false },
        Self { host: Host::Ip(IpAddr::V6(Ipv6Addr::LOCALHOST)), optional: true },
    ];
}

impl Words for Vec<BindAddress> {
    fn read(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        if words.len() > 16 {
            return Err(Malformed("at most 16 addresses are allowed"));
        }
        self.clear();
        for word in words {
            let word = String::from_utf8_lossy(word).to_ascii_lowercase();
            let optional = word.starts_with('-');
            let host = Host::parse(&word[usize::from(optional)..])
                .ok_or(Malformed("each argument must be an IP address, a host name, * or ::*"))?;
            // A second listener on one address would find the port taken.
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
