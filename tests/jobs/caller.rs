//! A client of an executor in memory, whose requests may have to wait.

use setd::executor::ClientId;

use crate::support::memory::Node;
use crate::support::pipeline;

pub struct Caller {
    pub id: ClientId,
    input: Vec<u8>,
}

impl Caller {
    /// `commands` have a semicolon between them.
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

    /// Its replies so far. No task ends meanwhile.
    pub fn replies(&mut self, node: &mut Node) -> String {
        node.executor.tick();
        self.offer(node);
        node.drain(self.id)
    }

    /// Its replies, once the tasks that are held have ended.
    pub fn finish(&mut self, node: &mut Node) -> String {
        node.run_tasks();
        self.replies(node)
    }
}
