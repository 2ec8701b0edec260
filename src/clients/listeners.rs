//! Groups the registries of clients that want to be told of events: Pub/Sub, WATCH, client-side
//! caching and MONITOR.

use super::{Client, ClientId, Subscriptions, Tracking, Watches};

/// All clients that have asked to be told of events. This has nothing to do with listening sockets.
#[derive(Default)]
pub struct Listeners {
    pub subscriptions: Subscriptions,
    pub watches: Watches,
    pub tracking: Tracking,
    pub monitors: Vec<ClientId>,
}

impl Listeners {
    /// Removes `client` from every registry.
    pub fn remove(&mut self, client: &mut Client) {
        self.subscriptions.remove_all(client);
        self.tracking.disable(client);
        self.watches.remove_all(client.id);
        self.monitors.retain(|&monitor| monitor != client.id);
    }
}
