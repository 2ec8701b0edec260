//! Runs redis-benchmark against a server, and measures the server's CPU time per request.

use std::process::Command;

use crate::failure::{Failure, Result};
use crate::row::{Row, Target, Unit};
use crate::server::Server;
use crate::timing::median;

/// The placeholder that redis-benchmark replaces with twelve random digits.
pub const RANDOM: &str = "__rand_int__";
pub const ROUNDS: usize = 3;

pub struct Load<'a> {
    pub words: &'a [&'a str],
    /// The exclusive upper bound of each random number.
    pub range: usize,
    pub requests: usize,
    pub depth: usize,
    pub clients: usize,
}

/// The measurements of one run. Times are in seconds, and CPU times are per request.
pub struct Figures {
    pub cpu: f64,
    /// The CPU time of the thread that runs commands.
    pub main_cpu: f64,
    pub per_second: f64,
    pub p99: f64,
}

impl<'a> Load<'a> {
    /// Describes a load from 50 clients. `requests` is rounded down to whole pipelines of `depth`,
    /// so that the number sent is known exactly.
    pub fn new(words: &'a [&'a str], range: usize, requests: usize, depth: usize) -> Self {
        Self { words, range, requests: requests / depth * depth, depth, clients: 50 }
    }

    pub fn rounds(&self, server: &Server) -> Result<Vec<Figures>> {
        (0..ROUNDS).map(|_| self.run(server)).collect()
    }

    /// Runs the load [`ROUNDS`] times, each time on an emptied server.
    pub fn fresh_rounds(&self, server: &Server) -> Result<Vec<Figures>> {
        let mut client = server.connect()?;
        let mut round = || client.expect(&["FLUSHALL"], "+OK").and_then(|_| self.run(server));
        (0..ROUNDS).map(|_| round()).collect()
    }

    pub fn run(&self, server: &Server) -> Result<Figures> {
        let mut command = Command::new("timeout");
        command.args(["--foreground", "300", "redis-benchmark", "-h", "127.0.0.1"]);
        for (flag, number) in [
            ("-p", server.port.into()),
            ("-c", self.clients),
            ("-r", self.range),
            ("-n", self.requests),
            ("-P", self.depth),
        ] {
            command.args([flag, &number.to_string()]);
        }
        server.settle()?;
        let before = server.process().cpu_seconds()?;
        let main_before = server.process().main_cpu_seconds()?;
        let output = command.arg("--csv").args(self.words).output()?;
        server.settle()?;
        let cpu = (server.process().cpu_seconds()? - before) / self.requests as f64;
        let main_cpu = (server.process().main_cpu_seconds()? - main_before) / self.requests as f64;

        let text = String::from_utf8_lossy(&output.stdout);
        let line = text.lines().last().unwrap_or_default();
        let numbers: Vec<f64> = line.split('"').filter_map(|cell| cell.parse().ok()).collect();
        match numbers[..] {
            [per_second, _mean, _least, _p50, _p95, p99, _most] if output.status.success() => {
                Ok(Figures { cpu, main_cpu, per_second, p99: p99 / 1e3 })
            }
            _ => {
                let complaint = String::from_utf8_lossy(&output.stderr);
                Err(Failure::Setup(format!("redis-benchmark, {}: {complaint}", output.status)))
            }
        }
    }

    /// Checks that `found` is a plausible number of distinct members, given that each request drew
    /// one of `possible` members at random.
    pub fn check_draws(&self, possible: usize, found: usize) -> Result {
        // The number of distinct members has a standard deviation of about sqrt(possible) / 3.
        let possible = possible as f64;
        let expected = possible * -(-(self.requests as f64) / possible).exp_m1();
        if (found as f64 - expected).abs() > 3.0 * possible.sqrt() {
            return Err(Failure::wrong("different names added", expected.round(), found));
        }
        Ok(())
    }
}

pub fn median_of(rounds: &[Figures], figure: fn(&Figures) -> f64) -> f64 {
    median(rounds.iter().map(figure))
}

/// Records the median CPU time, which is judged against `target`, and the other figures as details.
pub fn record(server: &mut Server, name: &str, target: Target, rounds: &[Figures]) {
    let row = Row::new(format!("{name}: CPU"), Unit::Seconds, target);
    server.record(row, median_of(rounds, |round| round.cpu));
    record_details(server, name, rounds);
}

pub fn record_details(server: &mut Server, name: &str, rounds: &[Figures]) {
    let row = Row::new(format!("{name}: throughput"), Unit::PerSecond, Target::Detail);
    server.record(row, median_of(rounds, |round| round.per_second));
    let row = Row::new(format!("{name}: p99"), Unit::Seconds, Target::Detail);
    server.record(row, median_of(rounds, |round| round.p99));
}
