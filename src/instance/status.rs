//! The server's state in one line, for a supervisor.

use std::fmt;

use super::Instance;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Loading { percent: u64 },
    Primary,
    Replica { is_linked: bool },
    AwaitingReplicas,
    Stopped,
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loading { percent } => write!(out, "Loading the data: {percent}%"),
            Self::Primary => out.write_str("Ready to accept connections"),
            Self::Replica { is_linked: true } => {
                out.write_str("Ready to accept connections, as a replica")
            }
            Self::Replica { is_linked: false } => out
                .write_str("Ready to accept connections, as a replica that waits for its primary"),
            Self::AwaitingReplicas => out.write_str("Waiting for replicas before it stops"),
            Self::Stopped => out.write_str("Stopping"),
        }
    }
}

impl Instance {
    pub fn status(&self) -> Status {
        let meter = &self.persistence.meter;
        if self.exit().is_some() {
            Status::Stopped
        } else if self.loading.is_some() {
            Status::Loading { percent: meter.loaded() * 100 / meter.total().max(1) }
        } else if self.is_waiting_to_stop() {
            Status::AwaitingReplicas
        } else if let Some(link) = &self.replication.link {
            Status::Replica { is_linked: link.is_up() }
        } else {
            Status::Primary
        }
    }
}
