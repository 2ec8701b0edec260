//! One run of the benchmark: gives each workload to each server in turn, and gathers the figures
//! into rows.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::data::{Generator, Set};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::procfs::field;
use crate::row::{Contender, Row};
use crate::server::{Cores, Program, Purpose, Server};
use crate::shape::Shape;

pub struct Bench {
    pub options: Options,
    pub group: &'static str,
    pub rows: Vec<Row>,
    pub failures: Vec<String>,
    programs: Vec<Program>,
}

impl Bench {
    pub fn new(options: Options) -> Result<Self> {
        let peers = get_peers()?;
        let cores = claim_cores()?;
        let files = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })
            .map_err(std::io::Error::from)?;
        fs::create_dir_all(env!("CARGO_TARGET_TMPDIR"))?;

        let setd = options.setd.clone().or(option_env!("CARGO_BIN_EXE_setd").map(PathBuf::from));
        let chosen = Contender::ALL.into_iter().filter(|server| options.servers.contains(server));
        let programs = chosen.map(|contender| {
            let path = match contender {
                Contender::Setd => setd.clone(),
                Contender::Redis => Some(peers.join("redis8")),
                Contender::Valkey => Some(peers.join("valkey")),
                Contender::Valkey9 => Some(peers.join("valkey9")),
            };
            let path = path.ok_or(Failure::Setup("no setd was built; pass --setd".into()))?;
            Ok(Program { contender, path, cores: cores.clone(), flags: Vec::new() })
        });
        let programs = programs.collect::<Result<_>>()?;
        Ok(Self { options, group: "", rows: Vec::new(), failures: Vec::new(), programs })
    }

    /// Returns a description of the servers' versions and of the hardware.
    pub fn describe(&self) -> Result<String> {
        let mut versions = Vec::new();
        for program in &self.programs {
            let info = Server::start(program, Purpose::Speed)?.connect()?.info("server")?;
            let version = ["setd", "Valkey", "Redis"].into_iter().find_map(|name| {
                let version = field(&info, &format!("{}_version", name.to_lowercase()))?;
                let slot = program.contender.name();
                let stand_in =
                    if slot.starts_with(name) { String::new() } else { format!(" as {slot}") };
                Some(format!("{name} {version}{stand_in}"))
            });
            versions.push(version.unwrap_or(program.contender.name().into()));
        }
        let cpus = fs::read_to_string("/proc/cpuinfo")?;
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
        Ok(format!(
            "{}; {} with {} CPUs, Linux {}; scale {}, best of {}",
            versions.join(", "),
            field(&cpus, "model name").unwrap_or(std::env::consts::ARCH),
            cpus.lines().filter(|line| line.starts_with("processor")).count(),
            kernel.trim().split('-').next().unwrap_or_default(),
            self.options.scale,
            self.options.rounds
        ))
    }

    pub fn scaled(&self, size: usize) -> usize {
        (size as f64 * self.options.scale).round() as usize
    }

    /// Scales `size` down but never up, for workloads that are already as large as they should get.
    pub fn capped(&self, size: usize) -> usize {
        self.scaled(size).min(size)
    }

    pub fn real_sets(&self, name: &str, shape: Shape) -> Result<Option<Vec<Set>>> {
        self.options
            .data
            .as_ref()
            .map(|directory| Generator::seeded().real(directory, name, shape))
            .transpose()
    }

    /// Runs a workload on a fresh instance of each server, with only one alive at a time. A server
    /// that fails any part of it keeps none of that round's figures.
    pub fn each(&mut self, purpose: Purpose, workload: impl Fn(&mut Server) -> Result) -> Result {
        self.each_with(purpose, &[], workload)
    }

    /// Like [`Self::each`], but starts the servers with further `flags`.
    pub fn each_with(
        &mut self,
        purpose: Purpose,
        flags: &[&'static str],
        workload: impl Fn(&mut Server) -> Result,
    ) -> Result {
        let rounds = if purpose == Purpose::Speed { self.options.rounds } else { 1 };
        for program in vec![self.programs.clone(); rounds.into()].concat() {
            let program = Program { flags: flags.to_vec(), ..program };
            let mut server = Server::start(&program, purpose)?;
            match workload(&mut server) {
                Err(failure) => self.fail(program.contender.name(), &failure),
                Ok(()) => {
                    for (row, figure) in server.figures.drain(..) {
                        self.row(row).keep_best(program.contender, figure);
                    }
                }
            }
        }
        Ok(())
    }

    pub fn not_run(&mut self, row: Row, reason: &'static str) {
        self.row(row).not_run = Some(reason);
    }

    pub fn fail(&mut self, who: &str, failure: &Failure) {
        let line = format!("{who} in {}: {failure}", self.group);
        eprintln!("FAILED: {line}");
        self.failures.push(line);
    }

    fn row(&mut self, row: Row) -> &mut Row {
        let found =
            self.rows.iter().position(|old| old.group == self.group && old.name == row.name);
        let index = found.unwrap_or_else(|| {
            self.rows.push(Row { group: self.group, ..row });
            self.rows.len() - 1
        });
        &mut self.rows[index]
    }
}

fn get_peers() -> Result<PathBuf> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/get-peers");
    let output = Command::new(script).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(Failure::Setup(format!("scripts/get-peers failed: {}", output.status)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// Pins this process, and with it every load that it starts, and returns the cores for the servers.
fn claim_cores() -> Result<Cores> {
    let allowed = sched_getaffinity(None).map_err(std::io::Error::from)?;
    let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
    let [load, ref others @ ..] = cores[..] else { unreachable!("this thread runs on some core") };
    // Two threads of one physical core would slow each other.
    let core_id = |core: usize| {
        fs::read(format!("/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")).ok()
    };
    let server = others.iter().find(|&&core| core_id(core) != core_id(load)).or(others.last());
    let server = server.ok_or(Failure::Setup("the server and the load need a core each".into()))?;
    let mut only = CpuSet::new();
    only.set(load);
    sched_setaffinity(None, &only).map_err(std::io::Error::from)?;
    Ok(Cores { own: *server, all: cores })
}
