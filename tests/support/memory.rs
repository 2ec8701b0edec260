//! A server in memory for tests: the executor without sockets, on a clock that the test moves.

use std::cell::{Cell, RefCell};
use std::ffi::OsString;
use std::rc::Rc;
use std::time::Instant;

use setd::internal::config::Config;
use setd::internal::executor::{ClientId, Clock, Executor, Peer, Task};

use super::{Ask, TIMEOUT, request, show_replies};

pub const START: i64 = 1_800_000_000_000;

/// An executor with one connected client.
pub struct Node {
    pub executor: Executor,
    pub time: Rc<Cell<i64>>,
    /// How many milliseconds this node's wall clock is ahead of `time`.
    pub wall_step: Rc<Cell<i64>>,
    /// The client that [`Ask::ask`] uses.
    pub client: ClientId,
    tasks: Rc<RefCell<Vec<Task>>>,
}

impl Node {
    pub fn new(flags: &str) -> Self {
        Self::on_clock(flags, &Rc::new(Cell::new(START)), 1)
    }

    pub fn on_clock(flags: &str, time: &Rc<Cell<i64>>, seed: u64) -> Self {
        let flags: Vec<_> = ["--save", ""]
            .into_iter()
            .chain(flags.split_whitespace())
            .map(OsString::from)
            .collect();
        let config = Config::load(&flags, |_| None).unwrap().config;
        let wall_step = Rc::default();
        let clock = Clock::Manual { time: Rc::clone(time), wall_step: Rc::clone(&wall_step) };
        let mut executor = Executor::new(config, clock, seed).unwrap();
        let client = executor.connect(Peer::default()).unwrap();
        Self { client, executor, time: Rc::clone(time), wall_step, tasks: Rc::default() }
    }

    /// Gives the executor workers, whose tasks run only when the test says so.
    pub fn hold_tasks(&mut self) {
        let tasks = Rc::clone(&self.tasks);
        self.executor.set_workers(Box::new(move |task| tasks.borrow_mut().push(task)));
    }

    pub fn held_tasks(&self) -> usize {
        self.tasks.borrow().len()
    }

    /// Runs one held task. The executor learns of its end at the next tick.
    pub fn run_task(&self, index: usize) {
        let task = self.tasks.borrow_mut().remove(index);
        task();
    }

    /// Runs the tasks that are held now, and ticks so that the executor learns of their end.
    pub fn run_tasks(&mut self) {
        for task in self.tasks.take() {
            task();
        }
        self.executor.tick();
    }

    pub fn connect(&mut self) -> ClientId {
        self.executor.connect(Peer::default()).unwrap()
    }

    pub fn pass(&self, milliseconds: i64) {
        self.time.set(self.time.get() + milliseconds);
    }

    /// Runs the background work until there is none.
    pub fn settle(&mut self) {
        while self.executor.tick().is_zero() {}
    }

    /// Offers `input` for as long as the client can run, and leaves in it what was not consumed.
    pub fn feed(&mut self, client: ClientId, input: &mut Vec<u8>) {
        while !input.is_empty() && self.executor.interest(client, input.len()).run {
            let turn = self.executor.process(client, input);
            input.drain(..turn.consumed);
            if !turn.more {
                break;
            }
        }
    }

    /// Whether the client waits for background work.
    pub fn is_held(&mut self, client: ClientId) -> bool {
        let interest = self.executor.interest(client, 0);
        !interest.read && !interest.close
    }

    /// Flushes the AOF, and takes at most `limit` bytes of the client's output.
    pub fn take_output(&mut self, client: ClientId, limit: usize) -> Vec<u8> {
        self.executor.flush_aof();
        let mut output = Vec::new();
        loop {
            let taken = output.len();
            for chunk in self.executor.output_chunks(client) {
                output.extend_from_slice(&chunk[..chunk.len().min(limit - output.len())]);
            }
            if output.len() == taken {
                return output;
            }
            self.executor.output_written(client, output.len() - taken);
        }
    }

    /// Takes all replies and pushes that wait for a client, and returns them as text with spaces
    /// between.
    pub fn drain(&mut self, client: ClientId) -> String {
        show_replies(&self.take_output(client, usize::MAX))
    }

    pub fn ask_as(&mut self, client: ClientId, command: &str) -> String {
        let mut input = request(command);
        self.feed(client, &mut input);
        let began = Instant::now();
        while !input.is_empty() && self.is_held(client) {
            assert!(began.elapsed() < TIMEOUT, "{command:.200} waits for ever");
            self.run_tasks();
            self.feed(client, &mut input);
        }
        self.drain(client)
    }
}

impl Ask for Node {
    fn ask(&mut self, command: &str) -> String {
        self.ask_as(self.client, command)
    }
}
