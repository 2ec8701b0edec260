//! The network server: the tokio event loop that drives the executor with sockets, TLS, signals and
//! timers.
//!
//! The executor owns the data and does no network I/O. This folder feeds it the bytes that clients
//! send, writes out its replies, and calls its *tick* (its periodic background work). All of that
//! runs as tasks on one thread, so the executor needs no lock. This folder may use every other but
//! `cli`.
//!
//! | File | Role |
//! |---|---|
//! | `mod` | Start-up, signals, the tick loop and shutdown |
//! | `listener`, `accept` | Listening sockets, and admitting or rejecting new connections |
//! | `connection`, `input` | The task of one connection, and its input buffer |
//! | `socket` | One interface to TCP, Unix and TLS sockets |
//! | `io_threads/` | Optional threads that do the socket I/O |
//! | `workers` | The thread pool for long commands |
//! | `primary` | A replica's connection to its primary |
//! | `certificates`, `supervisor` | Reloading TLS files, and notifying systemd |

mod accept;
mod certificates;
mod connection;
mod input;
mod io_threads;
mod listener;
mod primary;
mod socket;
mod supervisor;
mod workers;

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio::task::{spawn_local, yield_now};

use io_threads::IoThreads;
use supervisor::Supervisor;

use crate::config::Config;
use crate::config::open_files::{MAX_CLOSING_CONNECTIONS, fit_clients};
use crate::engine::runtime::memory;
use crate::executor::{Clock, Executor, Exit, SetupError, StartupData, StartupLoader};
use crate::persistence::{FileContext, FileError};

/// How long connections get to write their remaining output when the server stops.
const DRAIN_TIME: Duration = Duration::from_secs(2);
/// The shorter time that replicas get. They have already had `shutdown-timeout` to catch up, unless
/// the shutdown was told not to wait for them.
const REPLICA_DRAIN_TIME: Duration = Duration::from_millis(100);

/// Why the server could not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {source}")]
    Listen { address: String, source: io::Error },
    #[error("there is nothing to listen on: set bind and port, tls-port, or unixsocket")]
    NoListener,
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error("cannot start the event loop: {0}")]
    Runtime(#[from] io::Error),
}

/// The state that all tasks of the main thread share. No task holds a `RefCell` borrow across an
/// `await`.
struct ServerState {
    executor: RefCell<Executor>,
    /// The one buffer that every connection reads into, so that an idle connection needs none.
    read_buffer: RefCell<Box<[u8]>>,
    io_threads: RefCell<IoThreads>,
    /// Wakes the tick loop before its timer does.
    tick_now: Arc<Notify>,
    /// Limits the connections that are open without being clients, because they are closing or
    /// being rejected. Otherwise they could use up the file descriptors that saves need.
    closing_permits: Arc<Semaphore>,
}

/// Removes a file, such as the PID file or the Unix socket, when it is dropped.
struct RemoveOnDrop(PathBuf);

impl Drop for RemoveOnDrop {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

/// Runs the server on this thread until SHUTDOWN, SIGTERM or SIGINT.
pub fn run(mut config: Config) -> Result<Exit, StartError> {
    memory::avoid_pauses();
    let max_clients = fit_clients(&config);
    if max_clients < config.maxclients {
        tracing::warn!(
            "maxclients is lowered from {} to {max_clients} to fit the limit on open files",
            config.maxclients
        );
        config.maxclients = max_clients;
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())?;
    // `count_in_steps` adds this thread's allocations to the global count in batches, which is
    // cheaper.
    let exit = memory::count_in_steps(|| runtime.block_on(serve(config)));
    // Do not wait for a pending DNS lookup, or for all the data to be freed.
    runtime.shutdown_background();
    exit
}

/// Listens, loads the data files, and serves clients until the executor decides to exit.
async fn serve(config: Config) -> Result<Exit, StartError> {
    // Handling these two keeps a closed terminal or a file size limit from killing the server.
    let _ignored = (signal(SignalKind::hangup())?, signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    let mut executor = Executor::new(config.clone(), Clock::System, rand::random())?;
    let (listeners, _socket_file) = listener::bind_all(&config, executor.is_open())?;
    if config.cluster_enabled {
        tracing::warn!(
            "cluster-enabled is yes: setd shows itself to cluster clients as one shard that has every \
             slot. It joins no cluster, and does not fail over by itself"
        );
    }
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let tick_now = Arc::new(Notify::new());
    executor.set_workers(workers::new_pool(Arc::clone(&tick_now)));
    let mut load = start_loading(executor.begin_loading())?;

    let shared = Rc::new(ServerState {
        executor: RefCell::new(executor),
        read_buffer: RefCell::new(vec![0; input::READ_SIZE].into()),
        io_threads: RefCell::default(),
        tick_now,
        closing_permits: Arc::new(Semaphore::new(MAX_CLOSING_CONNECTIONS)),
    });
    let addresses: Vec<_> = listeners.iter().map(|listener| listener.name.clone()).collect();
    let acceptors: Vec<_> = listeners
        .into_iter()
        .map(|listener| spawn_local(listener.accept_loop(Rc::clone(&shared))))
        .collect();
    spawn_local(certificates::reload_loop(Rc::clone(&shared)));
    let mut ticker =
        spawn_local(tick_loop(Rc::clone(&shared), Supervisor::connect(config.supervised)));
    let mut _pid_file = None;
    let exit = loop {
        tokio::select! {
            exit = &mut ticker => break exit.map_err(io::Error::other)?,
            loaded = &mut load, if !load.is_terminated() => {
                shared.executor.borrow_mut().end_loading(loaded.map_err(io::Error::other)??);
                _pid_file = config.pidfile.as_deref().and_then(write_pid_file);
                tracing::info!(
                    "setd {} is ready to accept connections on {}",
                    crate::VERSION,
                    addresses.join(", ")
                );
            }
            _ = terminate.recv() => {
                tracing::info!("received SIGTERM");
                shared.executor.borrow_mut().request_shutdown();
            }
            _ = interrupt.recv() => {
                tracing::info!("received SIGINT");
                shared.executor.borrow_mut().interrupt();
            }
        }
        // The tick acts on a finished load or a signal, so run it at once.
        shared.tick_now.notify_one();
    };

    for acceptor in &acceptors {
        acceptor.abort();
    }
    // The connections' tasks still run, and each ends once it has written its remaining output.
    let began = Instant::now();
    while shared.executor.borrow().client_count() > 0 && began.elapsed() < DRAIN_TIME {
        if began.elapsed() > REPLICA_DRAIN_TIME {
            shared.executor.borrow_mut().drop_replicas();
        }
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    tracing::info!("stopped");
    // The process is about to exit, and freeing every set would only delay that.
    std::mem::forget(shared);
    Ok(exit)
}

/// Loads the data files on another thread, so that clients get LOADING errors meanwhile.
fn start_loading(
    loader: StartupLoader,
) -> io::Result<oneshot::Receiver<Result<StartupData, FileError>>> {
    let (sender, receiver) = oneshot::channel();
    // The send fails only if the server has been stopped meanwhile.
    let work = || _ = sender.send(memory::count_in_steps(|| loader.run()));
    std::thread::Builder::new().name("load".into()).spawn(work)?;
    Ok(receiver)
}

/// Writes the PID file. A failure is logged, and does not stop the server.
fn write_pid_file(path: &Path) -> Option<RemoveOnDrop> {
    let written =
        std::fs::write(path, format!("{}\n", std::process::id())).file_context("write", path);
    written.inspect_err(|error| tracing::warn!("{error}")).ok()?;
    Some(RemoveOnDrop(path.to_owned()))
}

/// Calls the executor's tick whenever it asks for one, reports its status to systemd, and connects
/// to the primary when a replica needs that. Returns when the executor is ready to exit.
async fn tick_loop(shared: Rc<ServerState>, mut supervisor: Option<Supervisor>) -> Exit {
    loop {
        let wait = shared.executor.borrow_mut().tick();
        if let Some(supervisor) = &mut supervisor {
            supervisor.notify(shared.executor.borrow().status());
        }
        if let Some(exit) = shared.executor.borrow().exit() {
            return exit;
        }
        // `dial` returns the primary's address when it is time for another attempt to connect.
        if let Some(address) = shared.executor.borrow_mut().dial() {
            spawn_local(primary::connect(Rc::clone(&shared), address));
        }
        if wait.is_zero() {
            yield_now().await;
        } else {
            let _ = tokio::time::timeout(wait, shared.tick_now.notified()).await;
        }
    }
}
