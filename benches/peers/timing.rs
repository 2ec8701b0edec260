//! Timing helpers for the benchmark: repeated runs, quantiles, and the latency that a *bystander*
//! sees, which is a client that sends small reads beside the workload.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::client::{Client, Pipeline};
use crate::failure::Result;
use crate::row::{Row, Target, Unit};
use crate::server::Server;

/// Returns a quantile by the nearest-rank method. The median of an even number of samples is the
/// lower middle one.
pub fn quantile(samples: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() as f64 * share).ceil() as usize).max(1) - 1]
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    quantile(samples, 0.5)
}

/// Returns the median of several runs: usually three, up to 51 if they fit in 300 ms, and fewer
/// once three seconds have passed.
pub fn repeat(mut run: impl FnMut() -> Result<f64>) -> Result<f64> {
    let (started, mut samples) = (Instant::now(), Vec::new());
    loop {
        samples.push(run()?);
        let allowed = Duration::from_millis(if samples.len() < 3 { 3_000 } else { 300 });
        if samples.len() == 51 || started.elapsed() > allowed {
            return Ok(median(samples));
        }
    }
}

pub fn sleep_until(moment: Instant) {
    sleep(moment.saturating_duration_since(Instant::now()));
}

/// Sends a small read each millisecond for `window`, while `disturb` runs on another thread, and
/// returns the reads' latencies in seconds.
pub fn bystander(
    client: &mut Client,
    window: Duration,
    disturb: impl FnOnce(Instant) -> Result + Send,
) -> Result<Vec<f64>> {
    let request = Pipeline::of(&["SISMEMBER", "bystander", "member"], 0);
    let started = Instant::now();
    thread::scope(|scope| {
        let disturbance = scope.spawn(|| disturb(started + window));
        let mut waits = Vec::new();
        while started.elapsed() < window {
            let wait = client.run(&request)?;
            // The reads that should have been sent during a stall would have waited for its end too
            // (coordinated omission).
            let overdue = (1..).map(|tick| wait - f64::from(tick) / 1e3);
            waits.push(wait);
            waits.extend(overdue.take_while(|&wait| wait > 0.0));
            sleep(Duration::from_millis(1));
        }
        disturbance.join().expect("the disturbance does not panic").map(|()| waits)
    })
}

pub fn record_waits(server: &mut Server, when: &str, target: Target, waits: &[f64]) {
    for (name, share) in [("p99 wait", 0.99), ("Longest wait", 1.0)] {
        let row = Row::new(format!("{name} {when}"), Unit::Seconds, target);
        server.record(row, quantile(waits.iter().copied(), share));
    }
}
