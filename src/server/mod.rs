//! Sockets, TLS, signals and timers: everything that drives the executor.

mod arrival;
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
use crate::config::open_files::{MAX_PARTING, fit_clients};
use crate::engine::runtime::memory;
use crate::executor::{Clock, Executor, Exit, Loader, SetupError, Stock};
use crate::persistence::{Doing, FileError};

/// How long replies get to drain once the server is to stop.
const DRAIN_TIME: Duration = Duration::from_secs(2);
/// Replicas have had `shutdown-timeout` before, unless they were not to be waited for.
const REPLICA_DRAIN_TIME: Duration = Duration::from_millis(100);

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

/// What all tasks share. They run on one thread, and none holds a borrow while it waits.
struct Shared {
    executor: RefCell<Executor>,
    /// Every connection reads into this, so an idle one needs no buffer.
    read_buffer: RefCell<Box<[u8]>>,
    io_threads: RefCell<IoThreads>,
    tick_now: Arc<Notify>,
    /// Keeps connections that are no longer clients from taking the descriptors that saves need.
    parting: Arc<Semaphore>,
}

/// Removes a file that only has a meaning while the server runs.
struct Transient(PathBuf);

impl Drop for Transient {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

/// Serves until SHUTDOWN, SIGTERM or Ctrl-C.
pub fn run(mut config: Config) -> Result<Exit, StartError> {
    memory::avoid_pauses();
    let room = fit_clients(&config);
    if room < config.maxclients {
        tracing::warn!(
            "maxclients is lowered from {} to {room} to fit the limit on open files",
            config.maxclients
        );
        config.maxclients = room;
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())?;
    let exit = memory::count_in_steps(|| runtime.block_on(serve(config)));
    // Neither a look-up of a host's name nor freeing all the data is worth waiting for.
    runtime.shutdown_background();
    exit
}

async fn serve(config: Config) -> Result<Exit, StartError> {
    // A closed terminal and a limit on file sizes must not end the server.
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
    executor.set_workers(workers::threads(Arc::clone(&tick_now)));
    let mut load = start_loading(executor.begin_loading())?;

    let shared = Rc::new(Shared {
        executor: RefCell::new(executor),
        read_buffer: RefCell::new(vec![0; input::READ_SIZE].into()),
        io_threads: RefCell::default(),
        tick_now,
        parting: Arc::new(Semaphore::new(MAX_PARTING)),
    });
    let addresses: Vec<_> = listeners.iter().map(|listener| listener.name.clone()).collect();
    let acceptors: Vec<_> = listeners
        .into_iter()
        .map(|listener| spawn_local(listener.accept(Rc::clone(&shared))))
        .collect();
    spawn_local(certificates::keep_reloading(Rc::clone(&shared)));
    let mut ticker =
        spawn_local(keep_ticking(Rc::clone(&shared), Supervisor::find(config.supervised)));
    let mut _pid_file = None;
    let exit = loop {
        tokio::select! {
            exit = &mut ticker => break exit.map_err(io::Error::other)?,
            stock = &mut load, if !load.is_terminated() => {
                shared.executor.borrow_mut().end_loading(stock.map_err(io::Error::other)??);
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
        shared.tick_now.notify_one();
    };

    for acceptor in &acceptors {
        acceptor.abort();
    }
    let began = Instant::now();
    while shared.executor.borrow().client_count() > 0 && began.elapsed() < DRAIN_TIME {
        if began.elapsed() > REPLICA_DRAIN_TIME {
            shared.executor.borrow_mut().drop_replicas();
        }
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    tracing::info!("stopped");
    std::mem::forget(shared);
    Ok(exit)
}

fn start_loading(loader: Loader) -> io::Result<oneshot::Receiver<Result<Stock, FileError>>> {
    let (sender, receiver) = oneshot::channel();
    // Nobody listens if the server has been stopped meanwhile.
    let work = || _ = sender.send(memory::count_in_steps(|| loader.run()));
    std::thread::Builder::new().name("load".into()).spawn(work)?;
    Ok(receiver)
}

fn write_pid_file(path: &Path) -> Option<Transient> {
    let written = std::fs::write(path, format!("{}\n", std::process::id())).doing("write", path);
    written.inspect_err(|error| tracing::warn!("{error}")).ok()?;
    Some(Transient(path.to_owned()))
}

async fn keep_ticking(shared: Rc<Shared>, mut supervisor: Option<Supervisor>) -> Exit {
    loop {
        let wait = shared.executor.borrow_mut().tick();
        if let Some(supervisor) = &mut supervisor {
            supervisor.tell(shared.executor.borrow().status());
        }
        if let Some(exit) = shared.executor.borrow().exit() {
            return exit;
        }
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
