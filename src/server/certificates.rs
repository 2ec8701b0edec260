//! A background task that reads the TLS certificates and keys again every
//! `tls-auto-reload-interval` seconds, so that renewed files take effect without a restart.

use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::ServerState;
use crate::config::tls::TlsError;

/// How often the task checks the interval directive, which CONFIG SET can change at any time.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub async fn reload_loop(shared: Rc<ServerState>) {
    let mut last_attempt = Instant::now();
    // A failure is logged when it first occurs, and not at each attempt.
    let mut last_failure = None;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let seconds = shared.executor.borrow().config().tls_auto_reload_interval;
        if seconds == 0 || last_attempt.elapsed().as_secs() < seconds {
            continue;
        }
        last_attempt = Instant::now();
        let failure = reload(&shared).await.err().map(|error| error.to_string());
        if let Some(cause) = &failure
            && failure != last_failure
        {
            tracing::warn!(
                "the TLS files were not reloaded, and the old ones stay in use: {cause}"
            );
        }
        last_failure = failure;
    }
}

/// Reads the TLS files on another thread and, if they have changed, uses them for new connections.
async fn reload(shared: &ServerState) -> Result<(), TlsError> {
    let config = shared.executor.borrow().config().clone();
    let in_use = shared.executor.borrow().tls().clone();
    // The files may be on a slow or stalled volume, which must not hold up requests. `renewed`
    // reads them, and gives `None` if they have not changed.
    let work = move || (in_use.renewed(&config), in_use, config);
    let Ok((renewed, earlier, config)) = spawn_blocking(work).await else { return Ok(()) };
    let mut executor = shared.executor.borrow_mut();
    // Discard the result if a CONFIG SET came meanwhile: it has newer files or newer settings.
    let is_current = *executor.config() == config && executor.tls().has_certificates_of(&earlier);
    if is_current && let Some(tls) = renewed? {
        tracing::info!("the TLS files have changed, and new connections use them");
        tls.log_warnings();
        executor.set_tls(tls);
    }
    Ok(())
}
