//! The benchmark's command line.

use std::path::PathBuf;

use clap::Parser;

use crate::row::Contender;

/// Measures setd beside Redis and Valkey. A ratio is the best peer's figure over setd's.
#[derive(Parser)]
#[command(name = "peers", bin_name = "cargo bench --bench peers --")]
pub struct Options {
    /// The folder with census1881.zip and wikileaks-noquotes.zip, from the collection
    /// RoaringBitmap/real-roaring-datasets; without it their rows are not run
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Run only the groups whose names contain one of these
    #[arg(long, value_name = "SUBSTRING", value_delimiter = ',')]
    pub only: Vec<String>,
    /// List the groups and run nothing
    #[arg(long)]
    pub list: bool,
    /// Multiply the sizes, by 0.01 to 10; workloads of 10M members or 10,000 connections only shrink
    #[arg(long, default_value_t = 1.0, value_parser = parse_scale)]
    pub scale: f64,
    /// Run each timed workload this often, the servers taking turns, and keep each one's best
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    pub rounds: u8,
    /// Run the churn soak for this long on each server
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(4..=86_400))]
    pub soak_seconds: Option<u64>,
    /// The servers to run
    #[arg(long, value_delimiter = ',', default_value = "setd,redis,valkey,valkey9")]
    pub servers: Vec<Contender>,
    /// The binary to run as setd, in place of the one that Cargo built
    #[arg(long, value_name = "PATH")]
    pub setd: Option<PathBuf>,
    /// Write results.md and its charts to this folder
    #[arg(long, value_name = "DIR")]
    pub report: Option<PathBuf>,
    /// Passed by `cargo bench`, and not by `cargo test --all-targets`
    #[arg(long, hide = true)]
    pub bench: bool,
}

fn parse_scale(text: &str) -> Result<f64, &'static str> {
    let scale = text.parse().ok().filter(|scale| (0.01..=10.0).contains(scale));
    scale.ok_or("expected a number from 0.01 to 10")
}
