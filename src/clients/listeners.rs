//! Everyone who has asked to hear of something.

use super::{Client, ClientId, Subscriptions, Tracking, Watches};

#[derive(Default)]
pub struct Listeners {
    pub subscriptions: Subscriptions,
    pub watches: Watches,
    pub tracking: Tracking,
    pub monitors: Vec<ClientId>,
}

impl Listeners {
    pub fn remove(&mut self, client: &mut Client) {
        self.subscriptions.remove_all(client);
        self.tracking.disable(client);
        self.watches.remove_all(client.id);
        self.monitors.retain(|&monitor| monitor != client.id);
    }
}
