//! How long one client's turn may be.
//!
//! Each turn ends in a write and a look for other work, so long ones suit a flood of requests. They are
//! short while there are clients that wait for each reply.

use std::time::Duration;

use crate::clients::Client;
use crate::system::clock::Monotonic;

/// A turn ends after the request or batch that takes it past either.
#[derive(Clone, Copy)]
pub struct Share {
    pub bytes: usize,
    pub time: Duration,
}

const LONG: Share = Share { bytes: 64 * 1024, time: Duration::from_millis(1) };
const SHORT: Share = Share { bytes: 8 * 1024, time: Duration::from_micros(250) };
/// Up to this much input, a client that has not been flooding is taken to wait for its reply.
const LIGHT_INPUT: usize = 512;
/// Turns stay short for this long after its last.
const MEMORY_MS: u64 = 100;

#[derive(Default)]
pub struct Shares {
    short_until: Monotonic,
}

impl Shares {
    /// For a client that has so much `input`.
    #[inline]
    pub fn next(&mut self, client: &mut Client, input: usize, now: Monotonic) -> Share {
        client.is_flooding |= input > SHORT.bytes;
        if input <= LIGHT_INPUT && !client.is_flooding {
            self.short_until = now.plus(MEMORY_MS);
            return LONG;
        }
        if now < self.short_until { SHORT } else { LONG }
    }
}
