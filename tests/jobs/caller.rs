//! A helper for the job tests: a client of an in-memory executor whose requests may have to wait.

use setd::internal::executor::ClientId;

use crate::support::memory::Node;
use crate::support::pipeline;

pub struct Caller {
    pub id: ClientId,
    input: Vec<u8>,
}

impl Caller {
    /// Connects a client and sends `commands`, which are separated by semicolons.
    pub fn start(node: &mut Node, commands: &str) -> Self {
        let mut caller = Self { id: node.connect(), input: Vec::new() };
        caller.send(node, commands);
        caller
    }

    pub fn send(&mut self, node: &mut Node, commands: &str) {
        self.input.extend(pipeline(commands.split("; ")));
        self.offer(node);
    }

    pub fn offer(&mut self, node: &mut Node) {
        node.feed(self.id, &mut self.input);
    }

    /// Returns the client's replies so far, without running any worker task.
    pub fn replies(&mut self, node: &mut Node) -> String {
        node.executor.tick();
        self.offer(node);
        node.drain(self.id)
    }

    /// Runs the worker tasks that are held back, and returns the client's replies.
    pub fn finish(&mut self, node: &mut Node) -> String {
        node.run_tasks();
        self.replies(node)
    }
}
