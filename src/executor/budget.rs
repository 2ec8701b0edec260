//! Decides how long a *turn* may be: the stretch for which one client has the executor.
//!
//! Each turn ends in a socket write and a poll for other work, so long turns give a flood of
//! pipelined requests more throughput. They also delay everybody else, so turns are short while any
//! interactive client, which waits for each reply, is active.

use std::time::Duration;

use crate::clients::Client;
use crate::system::clock::Monotonic;

/// The limits of one turn. The turn ends after the request, or window of requests, that passes
/// either.
#[derive(Clone, Copy)]
pub struct TurnBudget {
    /// The bytes of input that the turn may consume.
    pub bytes: usize,
    pub time: Duration,
}

const LONG: TurnBudget = TurnBudget { bytes: 64 * 1024, time: Duration::from_millis(1) };
const SHORT: TurnBudget = TurnBudget { bytes: 8 * 1024, time: Duration::from_micros(250) };
/// With at most this many bytes of input, a client counts as interactive, unless it has just been
/// flooding: sending more at once than a short turn consumes.
const MAX_INTERACTIVE_INPUT: usize = 512;
/// Turns stay short for this many milliseconds after an interactive client's last turn.
const SHORT_PERIOD_MS: u64 = 100;

/// Hands out the budgets of turns, and remembers whether an interactive client is active.
#[derive(Default)]
pub struct TurnBudgets {
    short_until: Monotonic,
}

impl TurnBudgets {
    /// The budget for the next turn of a client that has `input` bytes waiting.
    #[inline]
    pub fn next(&mut self, client: &mut Client, input: usize, now: Monotonic) -> TurnBudget {
        client.is_flooding |= input > SHORT.bytes;
        if input <= MAX_INTERACTIVE_INPUT && !client.is_flooding {
            self.short_until = now.plus(SHORT_PERIOD_MS);
            // So little input ends its turn early anyway. It is the others' turns that shorten.
            return LONG;
        }
        if now < self.short_until { SHORT } else { LONG }
    }
}
