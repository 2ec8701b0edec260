//! Runs the real binary for tests, on a free loopback port and in a directory of its own.

use std::fs::File;
use std::io::{BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::rc::Rc;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Ask, TIMEOUT, read_reply, request, wait_for};

pub const BINARY: &str = env!("CARGO_BIN_EXE_setd");

/// Returns a free port below the range that the system gives to outgoing connections.
pub fn free_port() -> u16 {
    let is_free = |&port: &u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    std::iter::repeat_with(|| rand::random_range(10_000..32_000)).find(is_free).unwrap()
}

pub fn directory() -> Rc<TempDir> {
    Rc::new(TempDir::new().unwrap())
}

/// A server process, which is killed when this value is dropped.
pub struct Server {
    pub process: Child,
    pub port: u16,
    pub directory: Rc<TempDir>,
    log: PathBuf,
}

impl Server {
    /// Starts a server and waits until it is ready. It has no `save` rules, unless `flags` set
    /// some.
    #[track_caller]
    pub fn start(flags: &str) -> Self {
        Self::start_in(&directory(), flags)
    }

    #[track_caller]
    pub fn start_in(directory: &Rc<TempDir>, flags: &str) -> Self {
        Self::spawn(Command::new(BINARY), directory, flags).ready()
    }

    /// Runs `command`, which may wrap the binary, with `flags` added, and does not wait. If
    /// `SETD_IO_THREADS` is in the environment, it sets `io-threads` for every test's server.
    pub fn spawn(mut command: Command, directory: &Rc<TempDir>, flags: &str) -> Self {
        let port = free_port();
        let log = directory.path().join(format!("{port}.log"));
        let output = File::create(&log).unwrap();
        let threads = std::env::var("SETD_IO_THREADS").map(|count| format!("--io-threads {count}"));
        let flags = format!("--port {port} --save '' {} {flags}", threads.unwrap_or_default());
        let words = setd::internal::split_words(flags.as_bytes()).unwrap();
        command
            .args(words.into_iter().map(|word| String::from_utf8(word).unwrap()))
            .current_dir(directory.path());
        let process = command.stderr(output.try_clone().unwrap()).stdout(output).spawn().unwrap();
        Self { process, port, directory: Rc::clone(directory), log }
    }

    #[track_caller]
    pub fn ready(mut self) -> Self {
        wait_for("the server to start", || {
            assert!(self.process.try_wait().unwrap().is_none(), "the server ended: {}", self.log());
            self.log().contains("ready to accept connections")
        });
        self
    }

    /// Asserts that the server refuses to start, and returns its server log.
    #[track_caller]
    pub fn refusal(directory: &Rc<TempDir>, flags: &str) -> String {
        let mut server = Self::spawn(Command::new(BINARY), directory, flags);
        assert_eq!(server.exit_status().code(), Some(1), "{}", server.log());
        server.log()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    #[track_caller]
    pub fn exit_status(&mut self) -> ExitStatus {
        wait_for("the server to end", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    pub fn connect(&self) -> Wire {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_write_timeout(Some(TIMEOUT)).unwrap();
        Wire(BufReader::new(stream))
    }

    /// Connects with the `redis` crate. `query` is the end of a URL, such as `?protocol=resp3`.
    pub fn redis_client(&self, query: &str) -> redis::Connection {
        redis::Client::open(format!("redis://127.0.0.1:{}/{query}", self.port))
            .unwrap()
            .get_connection()
            .unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Kills the server if it is still running, and starts a new one in the same directory.
pub fn restart(server: Server, flags: &str) -> Server {
    let directory = Rc::clone(&server.directory);
    drop(server);
    Server::start_in(&directory, flags)
}

/// A connection that sends exactly what it is given.
pub struct Wire<S = TcpStream>(pub BufReader<S>);

impl<S: std::io::Read + Write> Wire<S> {
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// Reads the next reply, or returns `None` once the server has closed the connection.
    pub fn reply(&mut self) -> Option<String> {
        read_reply(&mut self.0)
    }
}

impl<S: std::io::Read + Write> Ask for Wire<S> {
    fn ask(&mut self, command: &str) -> String {
        self.send(request(command));
        self.reply().unwrap_or_else(|| "closed".to_owned())
    }
}
