//! The benchmark: runs setd beside Redis and Valkey (the *peers*) over sockets, and prints each
//! workload's figures with the ratio of the best peer to setd. It runs only on Linux. See `cargo
//! bench --bench peers -- --help`.

mod bench;
mod chart;
mod client;
mod data;
mod failure;
mod load;
mod model;
mod options;
mod procfs;
mod report;
mod row;
mod server;
mod shape;
mod timing;
mod workloads;

use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;

use bench::Bench;
use failure::{Failure, Result};
use options::Options;
use workloads::{GROUPS, Group};

fn main() -> ExitCode {
    run(Options::parse()).unwrap_or_else(|failure| {
        eprintln!("error: {failure}");
        ExitCode::FAILURE
    })
}

/// Runs the selected groups. A missed target is only reported; the run fails if a server answers
/// wrongly or a workload breaks off.
fn run(options: Options) -> Result<ExitCode> {
    let groups = select(&options.only)?;
    if options.list {
        groups.iter().for_each(|group| println!("{:20} {}", group.name, group.summary));
        return Ok(ExitCode::SUCCESS);
    }
    if !options.bench {
        eprintln!("This is not a test. Run it with `cargo bench --bench peers`.");
        return Ok(ExitCode::SUCCESS);
    }

    let mut bench = Bench::new(options)?;
    let setting = bench.describe()?;
    println!("{setting}\n\n{}", report::text_header());
    for group in groups {
        let (started, first) = (Instant::now(), bench.rows.len());
        bench.group = group.name;
        if let Err(failure) = (group.run)(&mut bench) {
            bench.fail("the benchmark", &failure);
        }
        println!("-- {} ({:.0} s)", group.name, started.elapsed().as_secs_f64());
        bench.rows[first..].iter().for_each(|row| println!("{}", report::text_line(row)));
    }
    println!("\n{}", report::summary(&bench.rows, &bench.failures));
    if let Some(directory) = &bench.options.report {
        report::write(directory, &setting, &bench.rows, &bench.failures)?;
    }
    Ok(if bench.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn select(only: &[String]) -> Result<Vec<&'static Group>> {
    let unknown = only.iter().find(|part| !GROUPS.iter().any(|group| group.name.contains(*part)));
    if let Some(part) = unknown {
        return Err(Failure::Setup(format!("no group's name contains {part:?}; see --list")));
    }
    let wanted = |group: &&Group| only.is_empty() || only.iter().any(|p| group.name.contains(p));
    Ok(GROUPS.iter().filter(wanted).collect())
}
