//! The executor without a socket, on a clock that the test moves.

use std::cell::{Cell, RefCell};
use std::ffi::OsString;
use std::rc::Rc;
use std::time::Instant;

use setd::config::Config;
use setd::executor::{ClientId, Clock, Executor, Peer, Task};

use super::{Ask, PATIENCE, request, show_replies};

pub const START: i64 = 1_800_000_000_000;

pub struct Node {
    pub executor: Executor,
    pub time: Rc<Cell<i64>>,
    /// How far this node's wall clock is ahead of `time`.
    pub wall_step: Rc<Cell<i64>>,
    /// The one that [`Ask`] speaks as.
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

    /// The executor learns of its end with the next tick.
    pub fn run_task(&self, index: usize) {
        let task = self.tasks.borrow_mut().remove(index);
        task();
    }

    /// Runs those that are held now, and lets the executor know.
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

    /// Offers input for as long as the client can run, and leaves what was not consumed.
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

    /// At most `most` bytes.
    pub fn take_output(&mut self, client: ClientId, most: usize) -> Vec<u8> {
        self.executor.flush_aof();
        let mut output = Vec::new();
        loop {
            let taken = output.len();
            for chunk in self.executor.output_chunks(client) {
                output.extend_from_slice(&chunk[..chunk.len().min(most - output.len())]);
            }
            if output.len() == taken {
                return output;
            }
            self.executor.output_written(client, output.len() - taken);
        }
    }

    /// All replies and pushes that wait for a client, with a space between them.
    pub fn drain(&mut self, client: ClientId) -> String {
        show_replies(&self.take_output(client, usize::MAX))
    }

    pub fn ask_as(&mut self, client: ClientId, command: &str) -> String {
        let mut input = request(command);
        self.feed(client, &mut input);
        let began = Instant::now();
        while !input.is_empty() && self.is_held(client) {
            assert!(began.elapsed() < PATIENCE, "{command:.200} waits for ever");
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
