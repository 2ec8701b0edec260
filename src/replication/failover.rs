//! The state machine of FAILOVER, Redis's coordinated switch of roles: a primary pauses writes,
//! waits until a replica (the *target*) has them all, becomes the target's replica, and asks it
//! with `PSYNC ... FAILOVER` to become the primary.
//!
//! ```text
//! Idle ──► AwaitingReplica ──► Switching ──► Confirming         Restarted
//!  ▲─────────────┴─────────────────┴─────────────┴──────────────────┘   done or aborted
//! ```
//!
//! Writes are paused in every state but `Idle`. Once the target may have been promoted, neither a
//! timeout nor a broken link makes this server the primary again, because there would be two.

use super::{Replica, Replication, ReplicationEffect, Replicator};
use crate::clients::Client;
use crate::config::{Config, PrimaryAddress};
use crate::keyspace::Database;
use crate::persistence::{DiskFault, FileError, NodeRole, Persistence};
use crate::system::clock::Monotonic;

/// Redis's and setd's answer to PSYNC FAILOVER on a server that is no replica.
const ALREADY_PRIMARY: &str = "PSYNC FAILOVER can't be sent to a master.";

/// A healthy replica that has acknowledged nothing for this long is no longer preferred to one
/// whose disk fails.
const SILENT_MS: u64 = 3000;

/// The options of a FAILOVER command.
#[derive(Debug, Default)]
pub struct FailoverPlan {
    /// The replica to promote. `None` takes the first that has caught up.
    pub target: Option<PrimaryAddress>,
    /// When the failover is aborted, or forced.
    pub deadline: Option<Monotonic>,
    /// At the deadline the target takes over, whatever writes it lacks.
    pub force: bool,
}

/// The progress of a failover, on the server that gives up the primary's role.
#[derive(Default)]
pub struct Failover(FailoverState);

#[derive(Default)]
enum FailoverState {
    #[default]
    Idle,
    /// This server is still the primary, and waits for a replica to catch up.
    AwaitingReplica(FailoverPlan),
    /// This server is a replica of the target, and asks it to become the primary.
    Switching {
        /// How many PSYNC FAILOVER requests got no answer. Each may have promoted the target.
        unanswered: usize,
        deadline: Option<Monotonic>,
    },
    /// The target says that it is a primary. An unanswered request may have made it one, but so may
    /// a restart without data. This server stays its replica only if it resumes this server's
    /// stream.
    Confirming,
    /// This node in cluster mode was stopped while it was switching. It stays the target's replica,
    /// unless the target is still a replica of this node.
    Restarted,
}

/// Why FAILOVER or PSYNC FAILOVER is refused. Displays as the reply without the leading `ERR `.
#[derive(Debug, thiserror::Error)]
pub enum FailoverError {
    #[error("FAILOVER already in progress.")]
    InProgress,
    #[error("FAILOVER is not valid when server is a replica.")]
    OnReplica,
    #[error("FAILOVER requires connected replicas.")]
    NoReplicas,
    #[error("FAILOVER with force option requires both a timeout and target HOST and IP.")]
    IncompleteForce,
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
    OtherStream,
    #[error("this replica holds only its primary's sets, and cannot take its place")]
    PartialCopy,
    #[error("this replica could take no writes as a primary: {0}")]
    FailingDisk(#[from] DiskFault),
    #[error("this replica could not remember that it is the primary: {0}")]
    RoleNotStored(#[from] FileError),
}

/// What [`Replication::abort_failover`] has found, and so what its caller must do.
#[must_use]
pub enum FailoverAbort {
    /// No failover was under way, and there is nothing to do.
    NoFailover,
    /// This server had not given up its role yet. The caller must resume writes.
    StillPrimary,
    /// This server had become the target's replica. The caller must make it the primary again, and
    /// resume writes.
    MustBecomePrimary,
}

impl Failover {
    /// The state of a node whose role file says that it was stopped during a failover.
    pub(super) fn after_restart() -> Self {
        tracing::warn!(
            "a failover was under way, so its target is asked whether it has taken over; if the \
             target is gone, FAILOVER ABORT makes this node the primary"
        );
        Self(FailoverState::Restarted)
    }

    /// The state, as INFO names it.
    pub fn state_name(&self) -> &'static str {
        match self.0 {
            FailoverState::Idle => "no-failover",
            FailoverState::AwaitingReplica(_) => "waiting-for-sync",
            _ => "failover-in-progress",
        }
    }

    /// Whether a failover is under way, so that writes must be paused.
    pub fn is_active(&self) -> bool {
        !matches!(self.0, FailoverState::Idle)
    }

    /// Whether an unfinished failover has made this server a replica. An abort would undo that.
    pub fn is_handing_over(&self) -> bool {
        !matches!(self.0, FailoverState::Idle | FailoverState::AwaitingReplica(_))
    }

    /// Whether the next handshake must send PSYNC with the FAILOVER option.
    pub(super) fn asks_target_to_take_over(&self) -> bool {
        matches!(self.0, FailoverState::Switching { .. })
    }

    /// Records that PSYNC is about to be sent. An `Err` holds the effect that aborts the failover,
    /// and PSYNC must then not be sent. `is_target_own_replica` means that the target says it is
    /// still a replica of this server.
    pub(super) fn note_psync_sent(
        &mut self,
        is_target_own_replica: bool,
    ) -> Result<(), ReplicationEffect> {
        match &mut self.0 {
            FailoverState::Switching { unanswered, .. } => *unanswered += 1,
            FailoverState::Restarted if is_target_own_replica => {
                return Err(abort("the target had not taken over before this server's restart"));
            }
            _ => {}
        }
        Ok(())
    }

    /// Records the error reply to PSYNC.
    pub(super) fn note_psync_refused(&mut self, answer: &[u8]) {
        let FailoverState::Switching { unanswered, .. } = &mut self.0 else { return };
        *unanswered = unanswered.saturating_sub(1);
        // This request has its answer, but an earlier one had none, and may be what made the target
        // a primary.
        if *unanswered > 0 && answer.ends_with(ALREADY_PRIMARY.as_bytes()) {
            self.0 = FailoverState::Confirming;
        }
    }

    /// Records that PSYNC was accepted, and returns whether that has completed a failover. An `Err`
    /// holds the effect that aborts the failover.
    pub(super) fn note_psync_accepted(
        &mut self,
        sends_snapshot: bool,
    ) -> Result<bool, ReplicationEffect> {
        if sends_snapshot && matches!(self.0, FailoverState::Confirming) {
            return Err(abort("the target is a primary too, but with other data"));
        }
        let is_done = self.is_handing_over();
        if is_done {
            tracing::info!("the failover is done");
            self.0 = FailoverState::Idle;
        }
        Ok(is_done)
    }

    /// Aborts the failover after the link to the target has failed, unless the target may have
    /// taken over. In that case the link is tried again.
    pub(super) fn after_link_failure(&self, cause: &str) -> ReplicationEffect {
        match self.0 {
            FailoverState::Switching { unanswered: 0, .. } => {
                abort(format!("the link to the target has failed: {cause}"))
            }
            _ => ReplicationEffect::None,
        }
    }
}

impl Replication {
    /// Ends the failover, if there is one, and logs the `cause`.
    pub fn abort_failover(&mut self, cause: &str) -> FailoverAbort {
        let failover = std::mem::take(&mut self.failover);
        if !failover.is_active() {
            return FailoverAbort::NoFailover;
        }
        tracing::warn!("the failover is given up, and this server stays the primary: {cause}");
        if failover.is_handing_over() {
            FailoverAbort::MustBecomePrimary
        } else {
            FailoverAbort::StillPrimary
        }
    }

    /// Checks that this server can obey a PSYNC FAILOVER that names this replication ID.
    pub fn check_takeover(&self, id: &[u8], is_stopping: bool) -> Result<(), FailoverError> {
        if !self.is_replica() {
            Err(FailoverError::AlreadyPrimary)
        } else if self.is_partial {
            Err(FailoverError::PartialCopy)
        } else if self.position().is_none_or(|position| position.id.as_bytes() != id) {
            Err(FailoverError::OtherStream)
        } else if is_stopping {
            Err(FailoverError::Stopping)
        } else {
            Ok(())
        }
    }

    /// After [`Self::check_takeover`], checks that no disk fault would make this server refuse
    /// writes, and stores its new role. The caller must then make it a primary.
    pub fn prepare_takeover(
        &mut self,
        persistence: &Persistence,
        config: &Config,
    ) -> Result<(), FailoverError> {
        persistence.check_disk(config)?;
        self.stored_role.write_before_failover(&NodeRole::Primary, config)?;
        tracing::info!("the primary hands over its role");
        Ok(())
    }
}

impl Replicator<'_> {
    /// Starts a failover. `is_stopping` tells whether a shutdown has begun.
    pub fn begin_failover(
        &mut self,
        plan: FailoverPlan,
        is_stopping: bool,
    ) -> Result<ReplicationEffect, FailoverError> {
        self.check_plan(&plan, is_stopping)?;
        tracing::info!("pausing writes for a failover, until a replica has caught up");
        self.state.failover.0 = FailoverState::AwaitingReplica(plan);
        Ok(ReplicationEffect::UpdatePause)
    }

    /// Runs on each tick: applies the timeout, and switches roles once a replica has caught up.
    pub fn continue_failover(&mut self) -> ReplicationEffect {
        let now = self.now();
        let plan = match &self.state.failover.0 {
            FailoverState::Switching { unanswered: 0, deadline: Some(deadline) }
                if *deadline <= now =>
            {
                return abort("the target has not answered within the timeout");
            }
            FailoverState::AwaitingReplica(plan) => plan,
            _ => return ReplicationEffect::None,
        };
        let is_overdue = plan.deadline.is_some_and(|deadline| deadline <= now);
        let forced_target = || plan.target.clone().filter(|_| is_overdue && plan.force);
        if let Some(target) = self.caught_up_candidate(plan).or_else(forced_target) {
            let deadline = plan.deadline.filter(|_| !plan.force);
            let role = NodeRole::HandingOver(target.clone());
            if let Err(error) = self.state.stored_role.write_before_failover(&role, self.config) {
                return abort(error.to_string());
            }
            self.state.failover.0 = FailoverState::Switching { unanswered: 0, deadline };
            ReplicationEffect::ReplicateFrom(target)
        } else if is_overdue {
            abort("no replica has caught up within the timeout")
        } else {
            self.state.ask_for_acknowledgements(self.clients, self.config);
            ReplicationEffect::None
        }
    }

    /// Returns the address of a candidate that has the whole stream. One whose disk fails is chosen
    /// only if no healthy candidate has been heard from lately. It will refuse to take over, and
    /// that aborts the failover with the fault as the cause.
    fn caught_up_candidate(&self, plan: &FailoverPlan) -> Option<PrimaryAddress> {
        let offset = self.state.stream.offset;
        let is_any_healthy = self.candidates(plan).any(|(replica, _)| {
            !replica.has_failing_disk && self.now().since(replica.last_heard) < SILENT_MS
        });
        let (_, client) = self.candidates(plan).find(|(replica, _)| {
            replica.has_reached(offset) && !(replica.has_failing_disk && is_any_healthy)
        })?;
        let host = client.replica_host().to_owned();
        Some(PrimaryAddress { host, port: client.replica_options().port })
    }

    fn check_plan(&self, plan: &FailoverPlan, is_stopping: bool) -> Result<(), FailoverError> {
        let replicas = &self.state.replicas;
        if self.state.failover.is_active() {
            return Err(FailoverError::InProgress);
        } else if self.config.replicaof.is_some() || self.state.is_replica() {
            return Err(FailoverError::OnReplica);
        } else if replicas.is_empty() {
            return Err(FailoverError::NoReplicas);
        } else if plan.force && (plan.deadline.is_none() || plan.target.is_none()) {
            return Err(FailoverError::IncompleteForce);
        } else if is_stopping {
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

    /// Whether the target must be a server that keeps the expiry times of members.
    fn needs_expiries(&self, plan: &FailoverPlan) -> bool {
        !plan.force && self.keyspace.databases().iter().any(Database::has_member_expiries)
    }

    /// The replicas that may take over once they have caught up.
    fn candidates(&self, plan: &FailoverPlan) -> impl Iterator<Item = (&Replica, &Client)> {
        let needs_expiries = self.needs_expiries(plan);
        let replicas = self.state.replicas.iter();
        replicas.map(|replica| (replica, &self.clients[replica.client])).filter(
            move |(_, client)| {
                // A replica that has announced no port cannot be connected to.
                client.replica_options().port != 0
                    && client.closing.is_none()
                    && (client.replica_options().keeps_expiries || !needs_expiries)
                    && plan.target.as_ref().is_none_or(|target| is_at(client, target))
            },
        )
    }
}

fn abort(cause: impl Into<String>) -> ReplicationEffect {
    ReplicationEffect::AbortFailover(cause.into())
}

/// Whether the replica on this connection listens at `address`.
fn is_at(client: &Client, address: &PrimaryAddress) -> bool {
    client.replica_options().port == address.port
        && client.replica_host().eq_ignore_ascii_case(&address.host)
}
