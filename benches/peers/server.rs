//! Starts and observes one server process for the benchmark, with its own core, port and directory.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::client::{Client, Pipeline, TIMEOUT};
use crate::data::{Generator, Kind};
use crate::failure::{Failure, Result};
use crate::model;
use crate::procfs::Process;
use crate::row::{Contender, Row};

const POLL: Duration = Duration::from_micros(500);

/// What a server is started to measure.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Speed,
    /// The delay that one client causes the others. The server may use every core.
    Sharing,
    Memory,
    Soak,
}

#[derive(Clone)]
pub struct Cores {
    /// A core that the load generator leaves free for the server.
    pub own: usize,
    pub all: Vec<usize>,
}

#[derive(Clone)]
pub struct Program {
    pub contender: Contender,
    pub path: PathBuf,
    pub cores: Cores,
    pub flags: Vec<&'static str>,
}

impl Program {
    fn spawn(&self, purpose: Purpose, port: u16, directory: &Path) -> Result<Child> {
        let log = File::create(directory.join("log"))?;
        let mut command = Command::new("taskset");
        let cores =
            if purpose == Purpose::Sharing { &self.cores.all[..] } else { &[self.cores.own] };
        let cores: Vec<_> = cores.iter().map(usize::to_string).collect();
        command.args(["-c", &cores.join(",")]).arg(&self.path);
        command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", "", "--dir"]);
        command.arg(directory).args(&self.flags);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        // Valkey does not know that jemalloc is preloaded, so its MEMORY PURGE does nothing.
        // Returning freed pages at once has the same effect, but would slow a timed run.
        if self.contender.is_valkey() && purpose == Purpose::Memory {
            command.env("MALLOC_CONF", "dirty_decay_ms:0,muzzy_decay_ms:0");
        }
        command.spawn().map_err(|error| Failure::Setup(format!("cannot run taskset: {error}")))
    }
}

pub struct Server {
    pub program: Program,
    pub port: u16,
    pub figures: Vec<(Row, f64)>,
    purpose: Purpose,
    child: Child,
    directory: TempDir,
}

impl Server {
    pub fn start(program: &Program, purpose: Purpose) -> Result<Self> {
        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        // The system's temporary directory may be in memory, and SAVE must write to a disk.
        let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let child = program.spawn(purpose, port, directory.path())?;
        let program = program.clone();
        let mut server = Self { program, port, figures: Vec::new(), purpose, child, directory };
        server.await_data()?;
        server.warm_up()?;
        Ok(server)
    }

    /// Kills the server, and returns the seconds from its new start until it serves its data.
    pub fn restart(&mut self) -> Result<f64> {
        self.kill();
        let started = Instant::now();
        self.child = self.program.spawn(self.purpose, self.port, self.directory.path())?;
        self.await_data()?;
        Ok(started.elapsed().as_secs_f64())
    }

    fn await_data(&mut self) -> Result {
        let started = Instant::now();
        while self.child.try_wait()?.is_none() && started.elapsed() < TIMEOUT {
            if let Ok(mut client) = self.connect() {
                while started.elapsed() < TIMEOUT {
                    match client.call(&["SCARD", "absent"])?.as_str() {
                        ":0" => return Ok(()),
                        reply if reply.starts_with("-LOADING") => sleep(POLL),
                        reply => return Err(Failure::wrong("SCARD absent", ":0", reply)),
                    }
                }
            }
            sleep(POLL);
        }
        let log = fs::read_to_string(self.directory.path().join("log"))?;
        Err(Failure::Setup(format!(
            "{} did not start: {}",
            self.program.path.display(),
            log.trim()
        )))
    }

    /// Runs a small load first, so that the pages of the code that it runs do not count as growth.
    fn warm_up(&self) -> Result {
        let (mut client, mut generator) = (self.connect()?, Generator::seeded());
        for kind in [Kind::Strings, Kind::Dense, Kind::Random63] {
            for size in [5, 2_000] {
                model::load(&mut client, &[generator.set("warm", kind, size)])?;
                client.run(&Pipeline::of(&["DEL", "warm"], 1))?;
            }
        }
        self.settle()
    }

    pub fn connect(&self) -> Result<Client> {
        Client::connect(self.port)
    }

    pub fn process(&self) -> Process {
        Process(self.child.id())
    }

    /// Waits for work in the background, such as freeing a deleted set, to end.
    pub fn settle(&self) -> Result {
        let (started, mut quiet) = (Instant::now(), 0);
        while quiet < 3 {
            if started.elapsed() > TIMEOUT {
                return Err(Failure::Setup(
                    "the server stays busy with no request to serve".into(),
                ));
            }
            sleep(POLL);
            quiet = if self.process().is_busy()? { 0 } else { quiet + 1 };
        }
        Ok(())
    }

    pub fn purged_bytes(&self) -> Result<f64> {
        self.settle()?;
        self.connect()?.expect(&["MEMORY", "PURGE"], "+OK")?;
        self.settle()?;
        self.process().resident_bytes()
    }

    /// Returns the resident bytes that `fill` leaves behind once its connection is closed.
    pub fn growth(&self, fill: impl FnOnce(&mut Client) -> Result) -> Result<f64> {
        let before = self.purged_bytes()?;
        fill(&mut self.connect()?)?;
        Ok((self.purged_bytes()? - before).max(0.0))
    }

    pub fn record(&mut self, row: Row, figure: f64) {
        self.figures.push((row, figure));
    }

    /// Kills the server and its child processes. Errors are ignored, since they only say that a
    /// process has ended already.
    fn kill(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let forks = self.process().children().unwrap_or_default();
            for fork in forks.iter().filter_map(|fork| Pid::from_raw(fork.0.cast_signed())) {
                _ = kill_process(fork, Signal::KILL);
            }
            _ = self.child.kill();
            _ = self.child.wait();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
