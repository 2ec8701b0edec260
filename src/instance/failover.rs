//! FAILOVER: a primary pauses writes, waits until a replica has them all, and trades places with it.

use super::{Instance, Refusal};
use crate::clients::Client;
use crate::config::PrimaryAddress;
use crate::keyspace::Database;
use crate::persistence::{FileError, NodeRole};
use crate::replication::Replica;
use crate::system::clock::Monotonic;

/// Redis's and setd's answer to PSYNC FAILOVER from a server that they do not follow.
const ALREADY_PRIMARY: &str = "PSYNC FAILOVER can't be sent to a master.";

/// A replica that has acknowledged nothing for this long is not waited for in place of another.
const SILENT_MS: u64 = 3000;

#[derive(Debug, Default)]
pub struct FailoverPlan {
    /// `None` takes the first replica that has caught up.
    pub target: Option<PrimaryAddress>,
    pub deadline: Option<Monotonic>,
    /// At the deadline the target takes over, whatever it lacks.
    pub force: bool,
}

pub(super) enum Failover {
    AwaitingReplica(FailoverPlan),
    /// This server is a replica, and asks its primary to become one.
    Switching {
        /// Requests that may have promoted the target, so that this server must not go back.
        unanswered: usize,
        deadline: Option<Monotonic>,
    },
    /// The target says that it is a primary. An earlier request may have made it one, but so may a
    /// restart without data. It is followed only if it goes on with this server's stream.
    Confirming,
    /// This node in cluster mode was stopped while it was switching. It follows the target unless
    /// that is still its replica.
    Restarted,
}

/// Displays as the reply without the leading `ERR `.
#[derive(Debug, thiserror::Error)]
pub enum FailoverError {
    #[error("FAILOVER already in progress.")]
    InProgress,
    #[error("FAILOVER is not valid when server is a replica.")]
    OnReplica,
    #[error("FAILOVER requires connected replicas.")]
    NoReplicas,
    #[error("FAILOVER with force option requires both a timeout and target HOST and IP.")]
    BareForce,
    #[error("FAILOVER target HOST and PORT is not a replica.")]
    UnknownTarget,
    #[error("FAILOVER target replica is not online.")]
    OfflineTarget,
    #[error(
        "FAILOVER would lose the deadlines of members, which only a replica with this version of setd \
         or a later one takes over. FORCE gives them up."
    )]
    LosesExpiries,
    #[error("FAILOVER is not valid while the server is shutting down.")]
    Stopping,
    #[error("{ALREADY_PRIMARY}")]
    AlreadyPrimary,
    #[error("PSYNC FAILOVER replid must match my replid.")]
    OtherHistory,
    #[error("this replica holds only its primary's sets, and cannot take its place")]
    PartialCopy,
    #[error("this replica could take no writes as a primary: {0}")]
    FailingDisk(#[from] Refusal),
    #[error("this replica could not remember that it is the primary: {0}")]
    RoleNotStored(#[from] FileError),
}

fn address_of(client: &Client) -> PrimaryAddress {
    PrimaryAddress { host: client.replica_host().to_owned(), port: client.replica_options().port }
}

fn is_at(client: &Client, address: &PrimaryAddress) -> bool {
    client.replica_options().port == address.port
        && client.replica_host().eq_ignore_ascii_case(&address.host)
}

impl Instance {
    /// As INFO names it.
    pub fn failover_state(&self) -> &'static str {
        match self.failover {
            None => "no-failover",
            Some(Failover::AwaitingReplica(_)) => "waiting-for-sync",
            Some(_) => "failover-in-progress",
        }
    }

    pub fn is_failing_over(&self) -> bool {
        self.failover.is_some()
    }

    pub fn begin_failover(&mut self, plan: FailoverPlan) -> Result<(), FailoverError> {
        self.check_plan(&plan)?;
        tracing::info!("pausing writes for a failover, until a replica has caught up");
        self.failover = Some(Failover::AwaitingReplica(plan));
        self.review_pauses();
        Ok(())
    }

    /// Tells whether there was one.
    pub fn abort_failover(&mut self, cause: &str) -> bool {
        let was_handing_over = self.is_handing_over();
        if self.failover.take().is_none() {
            return false;
        }
        tracing::warn!("the failover is given up, and this server stays the primary: {cause}");
        if was_handing_over {
            self.follow(None);
        }
        self.review_pauses();
        true
    }

    /// For PSYNC FAILOVER, from a primary whose stream has this id.
    pub fn take_over(&mut self, id: &[u8]) -> Result<(), FailoverError> {
        if !self.replication.is_replica() {
            return Err(FailoverError::AlreadyPrimary);
        } else if self.replication.is_partial {
            return Err(FailoverError::PartialCopy);
        } else if self.replication.position().is_none_or(|position| position.id.as_bytes() != id) {
            return Err(FailoverError::OtherHistory);
        } else if !self.is_staying() {
            return Err(FailoverError::Stopping);
        }
        // The last of the primary's writes may not have been tried on the disk yet.
        self.flush_log();
        self.check_disk()?;
        self.store_next_role(&NodeRole::Primary)?;
        tracing::info!("the primary hands over its role");
        self.follow(None);
        Ok(())
    }

    /// On each tick.
    pub(super) fn continue_failover(&mut self) {
        if let Some(Failover::Switching { unanswered: 0, deadline: Some(deadline) }) = self.failover
            && deadline <= self.monotonic_now()
        {
            self.abort_failover("the target has not answered within the timeout");
        }
        let Some(Failover::AwaitingReplica(plan)) = &self.failover else { return };
        let offset = self.replication.history.offset;
        let is_overdue = plan.deadline.is_some_and(|deadline| deadline <= self.monotonic_now());
        // A replica whose disk fails is asked only if there is no other. Its refusal names the cause.
        let is_any_sound = self.candidates(plan).any(|(replica, _)| {
            !replica.has_failing_disk && self.monotonic_now().since(replica.last_heard) < SILENT_MS
        });
        let ready = self.candidates(plan).find(|(replica, _)| {
            replica.has_reached(offset) && !(replica.has_failing_disk && is_any_sound)
        });
        let target = match ready {
            Some((_, client)) => Some(address_of(client)),
            None if is_overdue && plan.force => plan.target.clone(),
            None => None,
        };
        if let Some(target) = target {
            let deadline = plan.deadline.filter(|_| !plan.force);
            if let Err(error) = self.store_next_role(&NodeRole::HandingOver(target.clone())) {
                self.abort_failover(&error.to_string());
                return;
            }
            self.failover = Some(Failover::Switching { unanswered: 0, deadline });
            self.follow(Some(target));
        } else if is_overdue {
            self.abort_failover("no replica has caught up within the timeout");
        } else {
            self.replication.ask_for_acknowledgements(&mut self.clients, &self.config);
        }
    }

    /// Whether a failover has made this server a replica, for now.
    pub fn is_handing_over(&self) -> bool {
        !matches!(self.failover, None | Some(Failover::AwaitingReplica(_)))
    }

    pub(super) fn asks_to_be_replaced(&self) -> bool {
        matches!(self.failover, Some(Failover::Switching { .. }))
    }

    /// PSYNC is about to go to the target. Tells whether this server still follows it.
    pub(super) fn note_handover_sent(&mut self, is_target_own_replica: bool) -> bool {
        match &mut self.failover {
            Some(Failover::Switching { unanswered, .. }) => *unanswered += 1,
            Some(Failover::Restarted) if is_target_own_replica => {
                self.abort_failover("the target had not taken over before this server's restart");
                return false;
            }
            _ => {}
        }
        true
    }

    pub(super) fn note_handover_refused(&mut self, answer: &[u8]) {
        let Some(Failover::Switching { unanswered, .. }) = &mut self.failover else { return };
        *unanswered = unanswered.saturating_sub(1);
        if *unanswered > 0 && answer.ends_with(ALREADY_PRIMARY.as_bytes()) {
            self.failover = Some(Failover::Confirming);
        }
    }

    /// The target has accepted PSYNC. Tells whether this server still follows it.
    pub(super) fn note_handover_accepted(&mut self, sends_snapshot: bool) -> bool {
        if sends_snapshot && matches!(self.failover, Some(Failover::Confirming)) {
            self.abort_failover("the target is a primary too, but with other data");
            return false;
        }
        if self.is_handing_over() {
            tracing::info!("the failover is done");
            self.failover = None;
            self.store_role();
            self.review_pauses();
        }
        true
    }

    /// The link to the target has failed. It is tried again only if the target may have taken over.
    pub(super) fn note_handover_failed(&mut self, cause: &str) {
        if let Some(Failover::Switching { unanswered: 0, .. }) = self.failover {
            self.abort_failover(&format!("the link to the target has failed: {cause}"));
        }
    }

    fn check_plan(&self, plan: &FailoverPlan) -> Result<(), FailoverError> {
        let replicas = &self.replication.replicas;
        if self.failover.is_some() {
            return Err(FailoverError::InProgress);
        } else if self.config.replicaof.is_some() || self.replication.is_replica() {
            return Err(FailoverError::OnReplica);
        } else if replicas.is_empty() {
            return Err(FailoverError::NoReplicas);
        } else if plan.force && (plan.deadline.is_none() || plan.target.is_none()) {
            return Err(FailoverError::BareForce);
        } else if !self.is_staying() {
            return Err(FailoverError::Stopping);
        }
        if let Some(target) = &plan.target {
            let found = replicas.iter().find(|it| is_at(&self.clients[it.client], target));
            if !found.ok_or(FailoverError::UnknownTarget)?.is_online() {
                return Err(FailoverError::OfflineTarget);
            }
        }
        if self.needs_expiries(plan) && self.candidates(plan).next().is_none() {
            return Err(FailoverError::LosesExpiries);
        }
        Ok(())
    }

    fn needs_expiries(&self, plan: &FailoverPlan) -> bool {
        !plan.force && self.keyspace.databases().iter().any(Database::has_member_expiries)
    }

    /// The replicas that may take over once they have caught up.
    fn candidates(&self, plan: &FailoverPlan) -> impl Iterator<Item = (&Replica, &Client)> {
        let needs_expiries = self.needs_expiries(plan);
        let replicas = self.replication.replicas.iter();
        replicas.map(|replica| (replica, &self.clients[replica.client])).filter(
            move |(_, client)| {
                client.replica_options().port != 0
                    && client.closing.is_none()
                    && (client.replica_options().keeps_expiries || !needs_expiries)
                    && plan.target.as_ref().is_none_or(|target| is_at(client, target))
            },
        )
    }
}
